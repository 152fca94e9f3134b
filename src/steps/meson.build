modules = {
  'dilation': 'loops',
  'evaluator': 'loops',
  'lagrangian': 'loops',
  'lagrangian_blocks': 'loops',
  'osga_step': 'loops',
  'primal_dual': 'kernel',
  'quasi_newton': 'glue',
  'step': 'glue',
  'subspace': 'loops',
}
