"""Checks and small helpers that know nothing of the solver."""
