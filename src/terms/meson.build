modules = {
  'dual': 'glue',
  'objective': 'glue',
  'oracle': 'loops',
  'term': 'loops',
}
