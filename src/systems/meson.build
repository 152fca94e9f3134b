modules = {
  'barrier': 'kernel',
  'direct': 'kernel',
  'system': 'loops',
}
included += files('barrier_start.pxi')
