"""Each objective, and the common domains, written again in CVXPY."""

import warnings

import cvxpy as cp
import numpy as np
import scipy.sparse
import scipy.special

import osga


def differences(shape):
    """One matrix of forward differences for each axis, with zeros at the far edge."""
    matrices = []
    for axis, length in enumerate(shape):
        along = scipy.sparse.diags([np.r_[-np.ones(length - 1), 0], np.ones(length - 1)], [0, 1])
        before, after = (
            scipy.sparse.identity(int(np.prod(s))) for s in (shape[:axis], shape[axis + 1 :])
        )
        matrices.append(scipy.sparse.kron(scipy.sparse.kron(before, along), after, format="csr"))
    return matrices


def total_variation(x, shape, isotropic=True, channel_axis=None):
    steps = [matrix @ x for matrix in differences(shape)]
    if channel_axis is not None:
        del steps[channel_axis]
        channels = np.moveaxis(np.arange(np.prod(shape)).reshape(shape), channel_axis, 0)
        steps = [step[channel.ravel()] for step in steps for channel in channels]
    stacked = cp.vstack(steps)
    return cp.sum(cp.norm(stacked, 2, axis=0)) if isotropic else cp.sum(cp.abs(stacked))


def times(A, x):
    """Ax. A vector is a diagonal, and a long x holds a column for each of several responses."""
    if isinstance(A, osga.Convolution | osga.Design):
        A = scipy.sparse.csr_matrix(A @ np.eye(A.shape[1]))
    if A is None or np.ndim(A) == 1:
        return x if A is None else cp.multiply(A, x)
    n = np.shape(A)[1]
    return A @ (x if x.size == n else cp.reshape(x, (n, x.size // n), "C"))


def margins(x, A, y):
    return cp.multiply(np.where(y > 0, 1.0, -1.0), times(A, x))


def rows(values, weights):
    return cp.sum(values if weights is None else weights @ values)


def poisson(x, A, y, link="log", offset=None, w=None):
    z = times(A, x) + (0 if offset is None else offset)
    if link == "log":
        return rows(cp.exp(z) - cp.multiply(y, z), w)
    return rows(z - cp.multiply(y, cp.log(z + (y == 0))), w)  # leaves out z >= 0 where y is 0


def logistic(x, A, y, w=None, offset=None):
    z = times(A, x) + (0 if offset is None else offset)
    shares = np.maximum(y, 0.0)
    if np.isin(shares, [0, 1]).all():
        return rows(cp.logistic(cp.multiply(1 - 2 * shares, z)), w)
    return rows(cp.logistic(z) - cp.multiply(shares, z), w)


def tweedie(x, A, y, power, offset=None, w=None):
    z = times(A, x) + (0 if offset is None else offset)
    if power == 1:
        return rows(cp.exp(z) - cp.multiply(y, z) + scipy.special.xlogy(y, y) - y, w)
    if power == 2:
        return rows(z + cp.multiply(y, cp.exp(-z)) - np.log(y) - 1, w)
    a, b = 2 - power, power - 1
    return rows(cp.exp(a * z) / a + cp.multiply(y, cp.exp(-b * z)) / b - y**a / (a * b), w)


def cox(x, A, times_, events, ties="efron"):
    z, total = times(A, x), 0
    for time in np.unique(times_[events > 0]):
        tied, at_risk = (times_ == time) & (events > 0), times_ >= time
        total -= cp.sum(z[tied])
        for gone in range(tied.sum()):
            left = 1 - tied * gone / tied.sum() * (ties == "efron")
            total += cp.log_sum_exp(z[at_risk] + np.log(left[at_risk]))
    return total


def multinomial(x, A, labels, w=None):
    z, chosen = times(A, x), labels[:, None] == np.unique(labels)
    return rows(cp.log_sum_exp(z, axis=1) - cp.sum(cp.multiply(chosen, z), axis=1), w)


def group_norm(x, labels, weights=None):
    return rows(cp.hstack([cp.norm2(x[labels == k]) for k in np.unique(labels)]), weights)


TERMS = {
    "LeastSquares": lambda x, A, b, w=None: (
        (cp.sum_squares(times(A, x) - b) if w is None else rows(cp.square(times(A, x) - b), w)) / 2
    ),
    "LeastAbsolute": lambda x, A, b, w=None: rows(cp.abs(times(A, x) - b), w),
    "Huber": lambda x, A, b, delta, w=None: rows(cp.huber(times(A, x) - b, delta), w) / 2,
    "Quantile": lambda x, A, b, q, w=None: rows(
        q * cp.pos(b - times(A, x)) + (1 - q) * cp.neg(b - times(A, x)), w
    ),
    "Hinge": lambda x, A, y, w=None: rows(cp.pos(1 - margins(x, A, y)), w),
    "Logistic": logistic,
    "Tweedie": tweedie,
    "Cox": cox,
    "Expectile": lambda x, A, b, q, w=None: rows(
        q * cp.pos(b - times(A, x)) ** 2 + (1 - q) * cp.neg(b - times(A, x)) ** 2, w
    ),
    "Power": lambda x, A, b, p, w=None: rows(cp.abs(times(A, x) - b) ** p, w),
    "RelativeEntropy": lambda x, A, d, w=None: rows(cp.kl_div(times(A, x), d), w),
    "Poisson": poisson,
    "Multinomial": multinomial,
    "ResidualNorm": lambda x, A, b, ord=2: cp.norm(cp.vec(times(A, x) - b, "C"), ord),
    "NuclearNorm": cp.normNuc,
    "MaxAffine": lambda x, A, b: cp.max(times(A, x) - b),
    "Linear": lambda x, c: c @ x,
    "Quadratic": lambda x, P, q: cp.quad_form(x, P, assume_PSD=True) / 2 + q @ x,
    "L1Norm": lambda x, W=None: cp.norm1(times(W, x)),
    "L2Norm": lambda x, W=None: cp.norm2(times(W, x)),
    "LinfNorm": lambda x, W=None: cp.norm_inf(times(W, x)),
    "SquaredL2Norm": lambda x, W=None: cp.sum_squares(times(W, x)),
    "GroupNorm": group_norm,
    "TotalVariation": total_variation,
}

DOMAINS = {
    "Unconstrained": lambda x: [],
    "NonNegative": lambda x: [x >= 0],
    "Box": lambda x, lower, upper: [x >= lower, x <= upper],
    "L1Ball": lambda x, radius: [cp.norm1(x) <= radius],
    "L2Ball": lambda x, radius: [cp.norm2(x) <= radius],
    "Simplex": lambda x: [x >= 0, cp.sum(x) == 1],
    "Affine": lambda x, A, b: [A @ x == b],
    "Halfspace": lambda x, a, b: [a @ x <= b],
}


class Model:
    """A problem for both libraries. A term is (weight, name, *args); the domain (name, *args)."""

    def __init__(self, n, *terms, domain=("Unconstrained",)):
        self.n, self.terms, self.constraint = n, terms, domain
        self.objective = sum(weight * getattr(osga, name)(*args) for weight, name, *args in terms)
        self.domain = getattr(osga, domain[0])(*domain[1:])
        self.x0 = np.zeros(n)

    def expression(self, x):
        return sum(weight * TERMS[name](x, *args) for weight, name, *args in self.terms)

    def value(self, x):
        return float(self.expression(cp.Constant(np.ravel(x))).value)

    def minimiser(self):
        """The conic solver's answer, made feasible."""
        x = cp.Variable(self.n)
        constraints = DOMAINS[self.constraint[0]](x, *self.constraint[1:])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # it cannot always certify this tolerance
            cp.Problem(cp.Minimize(self.expression(x)), constraints).solve(
                "CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-11, tol_feas=1e-11
            )
        return self.domain.project(x.value)

    def minimum(self):
        """A value that is attained, and so is never below the true minimum."""
        return self.value(self.minimiser())
