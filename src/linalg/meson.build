modules = {
  'cholesky': 'kernel',
  'power': 'glue',
}
