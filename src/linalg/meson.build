modules = {
  'cholesky': 'kernel',
  'factor': 'loops',
  'ordering': 'loops',
  'power': 'glue',
  'sparse_factor': 'loops',
}
