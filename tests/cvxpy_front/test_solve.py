"""Statuses, errors, keywords, parameters and attributes."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import osga.cvxpy
from osga._cvxpy.outcome import status_of

rng = np.random.default_rng(0)
A, b, C = rng.normal(size=(40, 6)), rng.normal(size=40), rng.normal(size=(3, 3))


def solved(objective, *constraints, **keywords):
    problem = cp.Problem(objective, list(constraints))
    problem.solve(method="osga", **keywords)
    return problem


def fit():
    x = cp.Variable(6)
    return cp.Problem(cp.Minimize(cp.norm1(A @ x - b)), [cp.norm(x) <= 0.2])


def test_osga_alone_does_not_import_cvxpy():
    code = "import sys, osga; sys.exit('cvxpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_it_sets_what_any_solver_sets(capsys):
    problem = fit()
    value = problem.solve(method="osga", solver=None, ignore_dpp=True, gp=False)
    stats = problem.solver_stats
    assert value == problem.value == problem.objective.value
    assert stats.solver_name == "OSGA" and stats.num_iters == stats.extra_stats.nit
    assert isinstance(stats.extra_stats, osga.Result) and stats.extra_stats.proved
    assert isinstance(problem.constraints[0].dual_value, float)
    assert capsys.readouterr().out == ""
    problem.solve(method="osga", verbose=True)
    assert "LeastAbsolute" in capsys.readouterr().out


def test_parameters_are_read_at_each_solve():
    x, M = cp.Variable(6, bounds=[-1, 1]), cp.Parameter((40, 6))
    weight, cap, delta = (cp.Parameter(nonneg=True) for _ in range(3))
    cost = cp.sum(cp.huber(M @ x - b, delta)) + weight * cp.norm1(x) + cp.sum(cp.exp(x) ** 2)
    problem = cp.Problem(cp.Minimize(cost), [x <= cap, cp.norm(x) <= cp.sqrt(cap)])
    for values in (A, 0.0, 1.0, 1.0), (-A, 3.0, 0.01, 0.5), (2 * A, 1.0, 0.0, 2.0):
        M.value, weight.value, cap.value, delta.value = values
        value = problem.solve(method="osga")
        assert value == pytest.approx(problem.solve("CLARABEL", ignore_dpp=True), rel=3e-6)


@pytest.mark.parametrize(
    "attributes",
    [
        {"nonneg": True},
        {"nonpos": True},
        {"bounds": [-0.1, np.where(C > 0.5, 0.2, np.inf)]},
        {"symmetric": True},
        {"PSD": True},
        {"NSD": True},
        {"diag": True},
    ],
    ids=lambda attributes: next(iter(attributes)),
)
def test_attributes(attributes):
    X = cp.Variable((3, 3), **attributes)
    problem = solved(cp.Minimize(cp.sum_squares(X - C)), tol=1e-10)
    assert problem.value == pytest.approx(((X.project(C) - C) ** 2).sum())
    X.value = X.value  # which CVXPY refuses if it breaks the attribute


@pytest.mark.filterwarnings("ignore:Reading from a sparse")
def test_a_pattern_of_nonzeros():
    X = cp.Variable((3, 3), sparsity=np.nonzero(C > 0))
    solved(cp.Minimize(cp.sum_squares(X - C)), X <= 0.5)
    assert_allclose(X.value, C.clip(0, 0.5), atol=1e-6)


def test_the_dual_of_a_symmetric_variable_in_its_cone():
    X = cp.Variable((3, 3), symmetric=True)
    cone = solved(cp.Minimize(cp.sum_squares(X - C)), X >> 0, tol=1e-10).constraints[0]
    assert_allclose(cone.dual_value, 2 * X.value - C - C.T, atol=1e-4)


def test_a_bound_given_twice_is_priced_once():
    x = cp.Variable(2)
    problem = solved(cp.Maximize(cp.sum(x)), 2 * x <= [2, 6], x <= [1, 2])
    assert_allclose([each.dual_value for each in problem.constraints], [[0.5, 0], [0, 1]])


def test_the_tolerance_is_relative_to_the_value_with_its_constant():
    x = cp.Variable(6)
    least = fit().solve("CLARABEL", tol_gap_rel=1e-12, tol_gap_abs=1e-12)
    problem = solved(cp.Minimize(cp.norm1(A @ x - b) - least + 0.01), cp.norm(x) <= 0.2)
    assert problem.solver_stats.extra_stats.gap <= 1.1e-8
    assert problem.value == pytest.approx(0.01, abs=1e-7)


def test_the_value_on_the_edge_of_an_atoms_domain():
    X, x, costs = cp.Variable((3, 3), PSD=True), cp.Variable(40), 30 * b
    singular = solved(cp.Minimize(cp.matrix_frac(np.ones(3), X) + cp.trace(X)))
    assert singular.value == pytest.approx(2 * np.sqrt(3), rel=1e-5)
    shares = solved(cp.Maximize(cp.sum(cp.entr(x)) - costs @ x), cp.sum(x) == 1)
    assert shares.objective.value == pytest.approx(np.logaddexp.reduce(-costs), rel=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_infeasible_and_unbounded(sign):
    x, cap = cp.Variable(2), cp.Parameter(value=1)
    goal = cp.Minimize(cp.sum(x)) if sign > 0 else cp.Maximize(-cp.sum(x))
    problem = solved(goal, x >= 0, x <= cap)
    cap.value = -1
    assert problem.solve(method="osga") == sign * np.inf
    assert problem.status == cp.INFEASIBLE and x.value is None
    above, below = (each.dual_value for each in problem.constraints)
    assert above.min() >= 0 and above.max() > 0 and np.allclose(above, below)
    problem = solved(goal, cp.abs(x[0]) <= -2 * x[1])
    assert (problem.status, problem.value) == (cp.UNBOUNDED, -sign * np.inf)
    assert x.value is None and problem.constraints[0].dual_value is None


def test_infeasible_by_the_domain_of_a_logarithm():
    x = cp.Variable()
    assert solved(cp.Maximize(cp.log(x + 1)), x <= -2).status == cp.INFEASIBLE


def test_an_indicator_and_a_perspective():
    x, s = cp.Variable(2), cp.Variable(nonneg=True)
    cost = cp.perspective(cp.sum_squares(x), s) + s + cp.transforms.indicator([x >= 1])
    assert solved(cp.Minimize(cost)).value == pytest.approx(np.sqrt(8), rel=1e-5)


def test_constants_and_infinite_limits():
    x = cp.Variable(2)
    assert solved(cp.Maximize(3), cp.Constant(0.1) * 3 == 0.3).value == 3
    assert solved(cp.Minimize(cp.norm(x)), cp.Constant(1) <= 0).status == cp.INFEASIBLE
    problem = solved(cp.Minimize(cp.norm(x - 1)), x <= [0, np.inf], cp.sum(x) <= np.inf)
    assert problem.value == pytest.approx(1)


@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"max_time": 0}])
def test_a_limit(limit):
    problem = fit()
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(method="osga", tol=1e-14, atol=0, **limit)
    assert problem.status == cp.USER_LIMIT


def test_only_a_proved_gap_is_optimal():
    def ended(**fields):
        return status_of(osga.Result(message="Ended.", fun=1.0, **fields), 1e-6)

    assert ended(status=0, success=True, proved=True, gap=0.0) == cp.OPTIMAL
    assert ended(status=5, success=False, proved=False, gap=1e-4) == cp.OPTIMAL_INACCURATE
    for status, gap in (0, np.inf), (5, 0.1):
        with pytest.raises(cp.SolverError, match="Ended"):
            ended(status=status, success=status == 0, proved=False, gap=gap)


def test_a_warm_start_begins_at_the_present_values():
    x = cp.Variable(6)
    problem = solved(cp.Minimize(cp.sum(cp.huber(A @ x - b))))
    for warm, first in (True, problem.value), (False, cp.sum(cp.huber(b)).value):
        problem.solve(method="osga", warm_start=warm)
        assert problem.solver_stats.extra_stats.history.fun[0] == pytest.approx(first)


x, weight = cp.Variable(2), cp.Parameter(nonneg=True, value=1)
NAN = np.array([1, np.nan])


@pytest.mark.parametrize(
    ("cost", "constraints", "keywords", "error", "words"),
    [
        (cp.sqrt(x[0]), [], {}, cp.error.DCPError, "DCP rules"),
        (0, [cp.norm(x) >= 1], {}, cp.error.DCPError, "DCP rules"),
        (cp.Parameter(name="price") * x[0], [], {}, cp.error.ParameterError, "price"),
        (weight * weight * x[0], [], {"enforce_dpp": True}, cp.error.DPPError, "DPP"),
        (cp.norm(x - NAN), [], {}, ValueError, "contains NaN"),
        (NAN @ x, [], {}, ValueError, "contains NaN"),
        (cp.norm1(cp.multiply([1, np.inf], x)), [], {}, ValueError, "NaN or Inf"),
        (0, [x <= NAN], {}, ValueError, "contains NaN"),
        (0, [cp.norm(x) <= np.nan], {}, ValueError, "contains NaN"),
        (cp.Variable(integer=True, name="k"), [], {}, cp.SolverError, "integer variable k"),
        (cp.abs(cp.Variable(complex=True)), [], {}, cp.SolverError, "complex variable"),
        (cp.norm(x - 1j), [], {}, cp.SolverError, "complex data"),
        (0, [cp.FiniteSet(x, [1, 2])], {}, cp.SolverError, "FiniteSet"),
        (0, [], {"gp": True}, cp.SolverError, "gp=True"),
        (0, [], {"solver": "SCS"}, ValueError, "solver must be None"),
        (0, [], {"tol": -1}, ValueError, "tol"),
        (0, [], {"max_time": "long"}, TypeError, "max_time"),
        (0, [], {"eps": 1e-3}, TypeError, "eps"),
    ],
)
def test_errors(cost, constraints, keywords, error, words):
    with pytest.raises(error, match=words):
        solved(cp.Minimize(cost), *constraints, **keywords)
