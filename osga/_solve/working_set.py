"""What the active-set step expects of its rivals."""

RIVAL_PASSES = 100  # a first-order step needs about this many passes
