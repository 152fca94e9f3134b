ALWAYS_ENCLOSED: int
LARGEST_ENCLOSED: int

def enclosing_capacity(n: int) -> int: ...
