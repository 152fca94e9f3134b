"""Each projection beside the peers that have it, and its growth with n."""

import functools
import importlib

import numpy as np
import pytest
from scipy import sparse

import osga

N = 1_000_000
SIZES = [99_990, 999_900]  # multiples of 30


def peer(name):
    """The module `name`, or a skip if its package is not installed."""
    pytest.importorskip(name.split(".")[0])
    return importlib.import_module(name)


def proximal():
    return peer("pyproximal.projection")


def copt():
    return peer("copt.constraint")


def spgl1():
    return peer("spgl1.spgl1")


def normals(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def prox(constraint):
    return lambda y: constraint.prox(y.ravel(), 1.0)


def flat(project):
    return lambda y: project(y.ravel())


@functools.cache
def affine_data():
    return normals(200, 2000, seed=1), normals(200, seed=2)


def proximal_affine():
    A, b = affine_data()
    return proximal().AffineSetProj(peer("pylops").MatrixMult(A), b, niter=12)


def dykstra():
    members = [proximal().BoxProj(0, 1), proximal().EuclideanBallProj(0, 50)]
    return proximal().GenericIntersectionProj(members, tol=1e-10)  # our own tolerance


# For each set, the shape of the point and a function that builds each library's projection.
# Where ours is direct, a peer that iterates need agree only to 1e-5 of the point's largest entry.
# fmt: off
SETS = {
    "box": ((N,), {
        "osga": lambda: osga.Box(-1, 1).project,
        "pyproximal": lambda: proximal().BoxProj(-1, 1),
        "copt": lambda: prox(copt().LinfBall(1)),
    }),
    "l2 ball": ((N,), {
        "osga": lambda: osga.L2Ball(10).project,
        "pyproximal": lambda: proximal().EuclideanBallProj(0, 10),
        "copt": lambda: prox(copt().L2Ball(10)),
    }),
    "l1 ball": ((N,), {
        "osga": lambda: osga.L1Ball(1000).project,
        "pyproximal": lambda: proximal().L1BallProj(N, 1000, xtol=1e-5),
        "copt": lambda: prox(copt().L1Ball(1000)),
        "spgl1": lambda: lambda y: spgl1().oneprojector(y, 1.0, 1000),
    }),
    "simplex": ((N,), {
        "osga": lambda: osga.Simplex(1000).project,
        "pyproximal": lambda: proximal().SimplexProj(N, 1000, xtol=1e-5),
        "copt": lambda: prox(copt().SimplexConstraint(1000)),
    }),
    "group ball": ((N,), {
        "osga": lambda: osga.GroupBall(np.arange(N) // 10, 1000).project,
        "spgl1": lambda: lambda y: spgl1()._norm_l12_project(10, y, 1.0, 1000),
    }),
    "halfspace": ((N,), {
        "osga": lambda: osga.Halfspace(np.ones(N), -N).project,
        "pyproximal": lambda: proximal().HalfSpaceProj(np.ones(N), -N),
    }),
    "affine": ((2000,), {
        "osga": lambda: osga.Affine(*affine_data()).project,
        "pyproximal": proximal_affine,
    }),
    "box and hyperplane": ((N // 10,), {
        "osga": lambda: osga.Intersection(
            osga.Box(0, 1), osga.Hyperplane(np.ones(N // 10), 1000)).project,
        "pyproximal": lambda: proximal().HyperPlaneBoxProj(np.ones(N // 10), 1000, 0, 1, xtol=1e-5),
    }),
    "box and ball": ((N // 10,), {
        "osga": lambda: osga.Intersection(osga.Box(0, 1), osga.L2Ball(50)).project,
        "pyproximal": dykstra,
    }),
    "nuclear ball": ((300, 200), {
        "osga": lambda: osga.NuclearBall(500).project,
        "pyproximal": lambda: proximal().NuclearBallProj(200, 500, xtol=1e-5),
        "copt": lambda: prox(copt().TraceBall(500, (300, 200))),
    }),
}

VECTOR_SETS = {
    "box": lambda n: osga.Box(-1, 1),
    "l2 ball": lambda n: osga.L2Ball(10),
    "l1 ball": lambda n: osga.L1Ball(n / 1000),
    "simplex": lambda n: osga.Simplex(n / 1000),
    "group ball": lambda n: osga.GroupBall(np.arange(n) // 10, n / 1000),
    "slab": lambda n: osga.Slab(np.ones(n), n, 2 * n),
    "second-order cone": lambda n: osga.SecondOrderCone(),
    "exponential cone": lambda n: osga.ExponentialCone(),
    "sparse affine": lambda n: osga.Affine(sparse.kron(sparse.eye(n // 30), np.ones((1, 30))), 1),
}
# fmt: on


@pytest.mark.parametrize(
    ("name", "library"), [(name, library) for name in SETS for library in SETS[name][1]]
)
def test_projection(benchmark, name, library):
    """A set is built once and projected onto many times, so building is not timed."""
    shape, libraries = SETS[name]
    y, project = normals(*shape), libraries[library]()
    benchmark.group = f"project: {name}"
    x = benchmark.pedantic(project, (y,), rounds=3, warmup_rounds=1)
    expected = libraries["osga"]()(y)
    assert abs(x.ravel() - expected.ravel()).max() <= 1e-5 * abs(y).max()


@pytest.mark.parametrize("library", SETS["affine"][1])
def test_affine_with_its_factorisation(benchmark, library):
    """The one set here whose building costs many projections."""

    def build_and_project(points):
        project = SETS["affine"][1][library]()
        return [project(y) for y in points]

    benchmark.group = "build, and project 20 times: affine"
    found = benchmark.pedantic(build_and_project, (normals(20, 2000),), rounds=3, warmup_rounds=1)
    A, b = affine_data()
    assert abs(A @ found[0] - b).max() <= 1e-2


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("name", VECTOR_SETS)
def test_growth(benchmark, name, n):
    domain = VECTOR_SETS[name](n)
    benchmark.group = f"growth: {name}"
    x = benchmark.pedantic(domain.project, (normals(n),), rounds=10, warmup_rounds=1)
    assert domain.contains(x)


@pytest.mark.parametrize("n", SIZES)
def test_growth_of_a_copy(benchmark, n):
    """What leaving the cache costs on this machine."""
    benchmark.group = "growth: a plain copy"
    benchmark.pedantic(np.copy, (normals(n),), rounds=10, warmup_rounds=1)
