modules = {
  'bundle': 'glue',
  'certificate': 'glue',
  'dual': 'loops',
  'estimate': 'kernel',
}
