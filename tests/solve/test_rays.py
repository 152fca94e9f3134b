"""What the search for a ray costs where there is none."""

import numpy as np

import osga
from osga._solve.rays import MOST_ROUNDS, Rays


def test_a_direction_that_stands_still_is_not_offered_again(monkeypatch):
    """Adding one number to all intercepts changes nothing, and shows nothing."""
    rng, rounds, receding = np.random.default_rng(0), [], Rays._receding
    monkeypatch.setattr(Rays, "_receding", lambda rays, d: rounds.append(d) or receding(rays, d))
    labels = np.arange(200) % 4
    X = 10 * np.eye(4)[labels] + 3 * rng.normal(size=(200, 4))
    ridge = osga.SquaredL2Norm(np.r_[np.ones(16), np.zeros(4)])
    x0 = np.zeros((5, 4))
    x0[-1] = 1
    result = osga.minimize(osga.Multinomial(osga.Design(X), labels) + 0.1 * ridge, x0)
    assert result.proved and result.success
    assert 1 < len(rounds) < MOST_ROUNDS / 3
