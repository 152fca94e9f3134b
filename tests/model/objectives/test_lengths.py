"""An atom that is a sum of 2-norms describes itself as one."""

import numpy as np
import pytest

import osga

NORMS = {
    "groups": 3 * osga.GroupNorm(np.arange(1200) % 7),
    "weighted": 2 * osga.L2Norm(np.linspace(0, 5, 1200)),
    "residual": osga.ResidualNorm(None, np.arange(1200.0)),
    "variation": 4 * osga.TotalVariation((30, 40)),
}


@pytest.mark.parametrize("name", NORMS)
def test_the_lengths_add_up_to_the_value(name):
    x = np.random.default_rng(0).normal(size=1200)
    (term,) = NORMS[name]._bind(x.shape).terms
    order, starts, radii, b, factors = term.atom.lengths(term.rows)
    z = (term.operator.product(x) - (0 if b is None else b)) * (1 if factors is None else factors)
    lengths = [np.linalg.norm(z[group]) for group in np.split(order, starts[1:-1])]
    assert radii @ lengths == pytest.approx(NORMS[name](x))
