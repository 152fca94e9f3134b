modules = {
  'atom': 'glue',
  'likelihoods': 'kernel',
  'losses': 'kernel',
  'norms': 'kernel',
  'spectral': 'loops',
}
