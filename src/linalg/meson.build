modules = {
  'cholesky': 'kernel',
}
