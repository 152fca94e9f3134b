modules = {
  'problem': 'glue',
  'proximal': 'kernel',
  'rank_one': 'glue',
  'scaling': 'loops',
  'separable': 'kernel',
}
