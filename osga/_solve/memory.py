"""How much the steps may store."""

TABLE = 2**24  # numbers in each of a step's tables of past vectors, beyond its least


def history_length(n: int, wanted: float, least: int = 3) -> int:
    """How many past vectors of length n a step keeps."""
    return int(max(least, min(wanted, TABLE // n)))
