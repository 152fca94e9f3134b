import pytest

from osga._solve import plan, plan_terms


@pytest.fixture
def first_order(monkeypatch):
    """Leave out the steps that factorise, as a problem too large for them would."""
    monkeypatch.setattr(plan.SecondOrder, "applies", lambda problem: False)
    monkeypatch.setattr(plan_terms.WorkingSet, "applies", lambda problem, prover: False)
    monkeypatch.setattr(plan_terms, "NEWTON_SIZE", 0)
