modules = {
  'barrier': 'kernel',
  'direct': 'kernel',
  'system': 'kernel',
}
included += files('barrier_start.pxi')
