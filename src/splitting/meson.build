modules = {
  'admm': 'kernel',
  'lagrangian': 'loops',
  'lagrangian_blocks': 'loops',
  'primal_dual': 'kernel',
}
