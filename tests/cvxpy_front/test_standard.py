"""The tests that CVXPY has for its solvers, called from the installed package."""

import cvxpy as cp
import pytest
from cvxpy.tests import solver_test_helpers as helpers

import osga.cvxpy  # noqa: F401

# They look at the matrices that CVXPY would give a solver, or need the solver SDPA.
LEFT_OUT = "bound_attr", "lp_7"


def listed(*families):
    classes = [getattr(helpers, f"StandardTest{family}", object) for family in families]
    tests = {
        name: getattr(each, name) for each in classes for name in vars(each) if "test_" in name
    }
    return {name: test for name, test in tests.items() if not name.endswith(LEFT_OUT)}


ALL = listed("LPs", "QPs", "SOCPs", "SDPs", "ECPs", "MixedCPs", "PCPs")
REFUSED = [name for name in ALL if "_mi_" in name or "pcp" in name]
STATUSES = {"test_lp_3": cp.UNBOUNDED, "test_lp_4": cp.INFEASIBLE, "test_lp_6": cp.UNBOUNDED}
EMPTY = listed("InfeasibleProblems")


@pytest.mark.parametrize("name", [name for name in ALL if name not in REFUSED])
def test_solved(name):
    places = 2 if name == "test_sdp_2" else 3  # CVXPY knows that answer to 2 places
    solved = ALL[name](None, places=places, method="osga")
    assert solved is None or solved.prob.status == STATUSES.get(name, cp.OPTIMAL)


@pytest.mark.parametrize("name", REFUSED)
def test_refused(name):
    with pytest.raises(cp.SolverError, match=r"integer variable|boolean variable|PowCone"):
        ALL[name](None, method="osga")


@pytest.mark.parametrize("name", [name for name in EMPTY if "power" not in name])
def test_infeasible(name, monkeypatch):
    """These pass no keyword on to `solve`."""
    monkeypatch.setattr(cp.Problem, "_solve", cp.Problem.REGISTERED_SOLVE_METHODS["osga"])
    EMPTY[name](None)
