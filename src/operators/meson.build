modules = {
  'convolution': 'kernel',
  'dense': 'kernel',
  'gradient': 'kernel',
  'operator': 'loops',
  'sparse': 'kernel',
  'window': 'loops',
}
