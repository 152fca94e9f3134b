modules = {
  'convexity': 'glue',
  'incumbent': 'glue',
}
