modules = {
  'cholesky': 'kernel',
  'power': 'glue',
  'factor': 'loops',
  'ordering': 'loops',
  'sparse_factor': 'loops',
}
