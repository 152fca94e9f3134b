"""A point in the relative interior of a set, from projections alone."""

import numpy as np

from osga._core.problem import Problem
from osga._util.checks import Array

ROUNDS = 30  # each frees a bound if any can be freed, and usually most of them
TOUCHING = 1e-8  # relative to the entries: above the error of an iterative projection


def further_inside(problem: Problem, x: Array, outside: Array) -> Array:
    """From x, the projection of `outside`. A mean of members is off each face that one is off."""
    project, linear = problem.domain.projection, problem.constraints.linear
    size = np.abs(x).mean() or np.abs(outside).mean()
    mean = (x + project(2 * x - outside)) / 2
    for count in range(2, 2 + ROUNDS):
        low, high = (gap <= TOUCHING * size for gap in (mean - linear.lower, linear.upper - mean))
        if np.array_equal(low, high):
            break
        mean += (project(mean + size * (1.0 * low - high)) - mean) / (count + 1)
    return project(mean)
