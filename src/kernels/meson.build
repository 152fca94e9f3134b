modules = {
  'budget': 'glue',
  'fused': 'kernel',
  'threads': 'kernel',
  'threshold': 'kernel',
  'vector': 'kernel',
}
