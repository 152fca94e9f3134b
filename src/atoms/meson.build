modules = {
  'atom': 'glue',
  'likelihoods': 'kernel',
  'losses': 'kernel',
  'norms': 'kernel',
  'penalty': 'kernel',
  'spectral': 'glue',
}
