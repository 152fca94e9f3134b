from osga._util.checks import Array

def chain_minimiser(
    curvature: Array, slope: Array, lower: Array, upper: Array
) -> tuple[Array, Array]: ...
