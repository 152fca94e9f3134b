modules = {
  'convolution': 'kernel',
  'dense': 'kernel',
  'design': 'loops',
  'gradient': 'kernel',
  'operator': 'loops',
  'responses': 'kernel',
  'sparse': 'kernel',
  'window': 'loops',
}
