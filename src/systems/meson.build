modules = {
  'barrier': 'kernel',
  'direct': 'loops',
  'system': 'loops',
}
included += files('barrier_start.pxi')
