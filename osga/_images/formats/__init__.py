"""A module for each file format, with `SIGNATURES`, `decode(path)` and `encode(picture)`."""
