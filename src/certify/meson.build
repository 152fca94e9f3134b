modules = {
  'bundle': 'kernel',
  'certificate': 'glue',
  'dual': 'glue',
  'estimate': 'kernel',
  'least_distance': 'kernel',
  'metric': 'loops',
}
