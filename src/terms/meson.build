modules = {
  'composed': 'loops',
  'dual': 'glue',
  'objective': 'glue',
  'oracle': 'loops',
  'term': 'loops',
}
