modules = {
  'admm': 'kernel',
  'anderson': 'glue',
  'consensus': 'loops',
  'primal_dual': 'kernel',
  'splitting': 'glue',
}
