import pytest

from osga._solve import plan, plan_terms


@pytest.fixture
def first_order(monkeypatch):
    """Leave out the steps that read entries, as a large matrix-free problem would."""
    monkeypatch.setattr(plan.SecondOrder, "applies", lambda problem: False)
    steps, by_entries = plan_terms.structured_steps, ("working set", "dual coordinates")
    monkeypatch.setattr(
        plan_terms,
        "structured_steps",
        lambda *given: [step for step in steps(*given) if step.name not in by_entries],
    )
    monkeypatch.setattr(plan_terms.SplittingPlan, "applies", lambda problem: False)
