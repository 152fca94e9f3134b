modules = {
  'schedule': 'glue',
  'solve': 'glue',
  'termination': 'glue',
}
