import numpy as np
import pytest
import scipy.special

import osga

random = np.random.default_rng(0)
A, x0 = random.normal(size=(40, 6)), random.normal(size=6)
b = A @ x0


def squares(x, A=A, b=b):
    return np.sum((A @ x - b) ** 2) / 2, A.T @ (A @ x - b)


def expanded(x):
    """Near its minimum, 0, this is a difference of large numbers."""
    return x @ A.T @ A @ x / 2 - b @ A @ x + b @ b / 2, A.T @ A @ x - b @ A


def single(x):
    return squares(*(each.astype("f4") for each in (x, A, b)))


def scaled(fun, value, slope):
    return lambda x: (value * fun(x)[0], slope * fun(x)[1])


RIGHT = {
    "squares": squares,
    "cancellation": expanded,
    "float32": single,
    "float32 in disguise": lambda x: (float(single(x)[0]), single(x)[1].astype(float)),
    "huge": scaled(squares, 1e100, 1e100),
    "tiny": scaled(squares, 1e-100, 1e-100),
    "offset": lambda x: (1e12 + squares(x)[0], squares(x)[1]),
    "any subgradient at a kink": lambda x: (abs(x).sum(), np.where(x == 0, 0.7, np.sign(x))),
    "linear": lambda x: (x0 @ x, x0),
    "constant": lambda x: (0, 0 * x),
    "overflowing": lambda x: (np.cosh(x / 9).sum(), np.sinh(x / 9) / 9),
    "built-in": osga.MaxAffine(A, b) + osga.Logistic(A, b > 0) + osga.TotalVariation((2, 3)),
}


@pytest.mark.parametrize("fun", RIGHT.values(), ids=RIGHT)
@pytest.mark.parametrize("start", [x0, 0 * x0, 1e-9 * x0, 300 * x0], ids=["1", "0", "tiny", "far"])
def test_no_false_alarm(fun, start):
    check = osga.check_subgradient(fun, start)
    assert check, check
    assert check.fault is None


WRONG = {
    "factor": scaled(squares, 1, 2),
    "slightly off": scaled(squares, 1, 1.001),
    "sign": scaled(squares, 1, -1),
    "tiny": scaled(squares, 1e-100, 2e-100),
    "float32": scaled(single, 1, 1.1),
    "term left out": lambda x: (squares(x)[0] + abs(x).sum(), squares(x)[1]),
    "only at the kink": lambda x: (abs(x - x0).sum(), np.where(x == x0, 1.5, np.sign(x - x0))),
    "wrong piece": lambda x: (x.max(), np.eye(6)[x.argmin()]),
}


@pytest.mark.parametrize("fun", WRONG.values(), ids=WRONG)
def test_a_wrong_subgradient_comes_with_its_evidence(fun):
    check = osga.check_subgradient(fun, x0)
    assert not check
    assert check.fault == "subgradient"
    f, g = fun(check.x)
    assert fun(check.y)[0] < f + g @ (check.y - check.x)


@pytest.mark.parametrize("domain", [None, osga.Box(0, 1)])
def test_one_wrong_entry_among_many_is_named(domain):
    def fun(X):
        slope = 2 * X
        slope[17, 3] += 0.5
        return np.sum(X**2), slope

    check = osga.check_subgradient(fun, np.full((40, 25), 0.5), domain=domain)
    assert check.index == (17, 3)
    assert "entry [17, 3]" in str(check)


@pytest.mark.parametrize(
    "fun",
    [
        scaled(squares, -1, -1),
        lambda x: (np.sin(x).sum(), np.cos(x)),
        lambda x: (np.log1p(x @ x), 2 * x / (1 + x @ x)),
        lambda x: (x.min(), np.eye(6)[x.argmin()]),
    ],
)
def test_a_function_that_is_not_convex(fun):
    assert osga.check_subgradient(fun, x0).fault == "convexity"


def test_mu():
    def fun(x):
        return x @ x + abs(x).sum(), 2 * x + np.sign(x)

    assert osga.check_subgradient(fun, x0, mu=2)
    assert osga.check_subgradient(fun, x0, mu=2.1).fault == "mu"
    assert osga.check_subgradient(scaled(fun, 1, 2), x0, mu=2).fault == "subgradient"


def test_only_feasible_points_are_tried():
    def entropy(x, weight):
        assert x.min() >= 0
        assert x.sum() == pytest.approx(1)
        return weight * scipy.special.xlogy(x, x).sum()

    def check(jac):
        return osga.check_subgradient(
            entropy, np.ones(4), domain=osga.Simplex(), jac=jac, args=(3,)
        )

    assert check(lambda x, weight: weight * np.log(x))  # a constant makes no difference here
    assert check(lambda x, weight: np.log(x)).fault == "subgradient"


def test_nan_at_the_start():
    check = osga.check_subgradient(lambda x: (np.linalg.norm(x), x / np.linalg.norm(x)), [0, 0])
    assert check.fault == "finite"
    assert "subgradient is NaN" in check.message
