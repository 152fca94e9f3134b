modules = {
  'atom': 'glue',
  'curves': 'kernel',
  'likelihoods': 'kernel',
  'losses': 'kernel',
  'norms': 'kernel',
  'penalty': 'kernel',
  'spectral': 'glue',
  'survival': 'kernel',
}
