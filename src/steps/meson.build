modules = {
  'chain': 'loops',
  'coordinates': 'kernel',
  'dilation': 'loops',
  'evaluator': 'kernel',
  'gram_model': 'loops',
  'level': 'glue',
  'osga_step': 'loops',
  'quasi_newton': 'kernel',
  'step': 'glue',
  'subspace': 'loops',
}
