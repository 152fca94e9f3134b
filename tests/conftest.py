import pytest

from osga._solve import plan, plan_terms


@pytest.fixture
def first_order(monkeypatch):
    """Leave out the steps that read entries, as a large matrix-free problem would."""
    monkeypatch.setattr(plan.SecondOrder, "applies", lambda problem: False)
    for step in plan_terms.WorkingSet, plan_terms.DualCoordinates:
        monkeypatch.setattr(step, "suits", lambda problem, prover: False)
    monkeypatch.setattr(plan_terms, "NEWTON_SIZE", 0)
