modules = {
  'barrier': 'kernel',
  'direct': 'loops',
  'system': 'loops',
}
