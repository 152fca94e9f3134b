modules = {
  'bundle': 'glue',
  'certificate': 'glue',
  'estimate': 'kernel',
}
