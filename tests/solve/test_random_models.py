"""Seeded mixtures of losses, penalties and sets, on degenerate and badly scaled data."""

import numpy as np
import pytest
from twins import Model

import osga


def random_model(rng):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    m, n = pick(1, 3, 10, 60), pick(1, 2, 3, 8, 25)
    A = rng.normal(size=(m, n)) + pick(0, 0, 1, 100) * rng.normal(size=(m, 1))
    A *= pick(1, 10 ** rng.uniform(-2, 2, n))
    A = pick(A, A, A.round(), np.c_[A[:, 1:], A[:, -1]])
    b = pick(0, 1, 100) * A @ rng.normal(size=n) + rng.normal(size=m)
    y, W, size = rng.choice([-1, 1], m), rng.normal(size=(3, n)), 10 ** rng.uniform(-1, 3)
    loss = pick(
        ("LeastSquares", A, b), ("LeastAbsolute", A, b), ("Huber", A, b, 0.3),
        ("Quantile", A, b, 0.2), ("Hinge", A, y), ("Logistic", A, y),
        ("MaxAffine", np.r_[A, -A], np.r_[b, -b]),
    )  # fmt: skip
    norms = [
        ("L1Norm",), ("L2Norm",), ("LinfNorm",), ("SquaredL2Norm",), ("L1Norm", W), ("L2Norm", W),
        ("GroupNorm", np.arange(n) // 2), ("TotalVariation", (n,)),
    ]  # fmt: skip
    domain = pick(
        ("Unconstrained",), ("NonNegative",), ("Box", -size, size / 2), ("L1Ball", size),
        ("L2Ball", size), ("Simplex",), ("Affine", W[:1], [1.0]), ("Halfspace", W[0], -1.0),
    )  # fmt: skip
    penalties = [(10 ** rng.uniform(-3, 1), *pick(*norms)) for _ in range(rng.integers(3))]
    model = Model(n, (1, *loss), *penalties, domain=domain)
    model.x0 = pick(0, 1, 100) * rng.normal(size=n)
    return model


def check(seed, as_callable):
    model = random_model(np.random.default_rng(seed))
    minimum, atol = model.minimum(), 1e-8
    # As a callable, it also refuses any point that is not finite.
    fun = model.objective.value_and_subgradient if as_callable else model.objective
    limit = 3000 if as_callable else None
    result = osga.minimize(fun, model.x0, domain=model.domain, atol=atol, max_eval=limit)
    assert result.lower_bound <= minimum * (1 + 1e-10) + 1e-10
    assert result.fun <= minimum * (1 + 2e-6) + 2 * atol
    assert result.success


@pytest.mark.parametrize("seed", range(80))
def test_built_in_terms_succeed(seed):
    check(seed, as_callable=False)


@pytest.mark.parametrize("seed", range(80))
def test_callables_succeed(seed):
    check(seed, as_callable=True)
