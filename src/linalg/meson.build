modules = {
  'blas': 'glue',
  'cholesky': 'kernel',
  'eigen': 'kernel',
  'factor': 'kernel',
  'ordering': 'loops',
  'power': 'glue',
  'singular': 'loops',
  'sparse_factor': 'kernel',
}
