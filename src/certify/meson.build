modules = {
  'bundle': 'kernel',
  'certificate': 'glue',
  'restoration': 'glue',
  'estimate': 'kernel',
  'least_distance': 'kernel',
  'metric': 'kernel',
}
