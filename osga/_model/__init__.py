"""What a user states: operators, objectives and domains."""
