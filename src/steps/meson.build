modules = {
  'coordinates': 'kernel',
  'dilation': 'loops',
  'evaluator': 'kernel',
  'gram_model': 'loops',
  'lagrangian': 'loops',
  'lagrangian_blocks': 'loops',
  'level': 'glue',
  'osga_step': 'loops',
  'primal_dual': 'kernel',
  'quasi_newton': 'kernel',
  'step': 'glue',
  'subspace': 'loops',
}
