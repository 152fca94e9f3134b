"""The translation of a CVXPY model into terms and sets, and of the result back."""
