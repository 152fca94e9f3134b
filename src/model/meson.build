modules = {
  'indicator': 'loops',
  'part': 'glue',
  'problem': 'glue',
  'proximal': 'kernel',
  'rank_one': 'glue',
  'scaling': 'loops',
  'sets': 'loops',
  'separable': 'kernel',
}
