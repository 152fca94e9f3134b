modules = {
  'barrier': 'kernel',
  'conic': 'loops',
  'direct': 'kernel',
  'system': 'kernel',
}
included += files('barrier_start.pxi')
