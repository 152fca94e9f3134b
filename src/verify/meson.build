modules = {
  'verifier': 'glue',
  'witness': 'loops',
}
