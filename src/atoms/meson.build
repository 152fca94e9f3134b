modules = {
  'atom': 'glue',
  'losses': 'kernel',
  'norms': 'kernel',
}
