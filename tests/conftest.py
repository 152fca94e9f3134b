import pytest

from osga._solve import plan, plan_terms


@pytest.fixture
def no_pivots(monkeypatch):
    """Let a small problem reach the steps that a large one would."""
    monkeypatch.setattr(plan.DenseProgram, "suits", lambda prover: False)


@pytest.fixture
def first_order(monkeypatch, no_pivots):
    """Leave out the steps that read entries, as a large matrix-free problem would."""
    monkeypatch.setattr(plan.SecondOrder, "applies", lambda problem: False)
    steps, by_entries = plan_terms.structured_steps, ("working set", "dual coordinates")
    monkeypatch.setattr(
        plan_terms,
        "structured_steps",
        lambda *given: [step for step in steps(*given) if step.name not in by_entries],
    )
    monkeypatch.setattr(plan_terms.SplittingPlan, "applies", lambda problem: False)
