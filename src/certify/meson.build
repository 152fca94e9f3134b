modules = {
  'bundle': 'kernel',
  'certificate': 'glue',
  'dual': 'loops',
  'estimate': 'kernel',
  'least_distance': 'kernel',
  'metric': 'loops',
}
