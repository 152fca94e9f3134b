modules = {
  'cholesky': 'kernel',
  'factor': 'kernel',
  'ordering': 'loops',
  'power': 'glue',
  'sparse_factor': 'kernel',
}
