modules = {
  'objective': 'glue',
  'oracle': 'loops',
  'term': 'loops',
}
