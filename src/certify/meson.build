modules = {
  'bundle': 'kernel',
  'certificate': 'glue',
  'estimate': 'kernel',
  'least_distance': 'kernel',
  'metric': 'kernel',
}
