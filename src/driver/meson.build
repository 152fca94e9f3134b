modules = {
  'audit': 'glue',
  'schedule': 'glue',
  'solve': 'glue',
}
