"""When a restoration has stopped getting better to look at."""

import numpy as np

from osga._solve.history import History

# The last third of the work is judged, so the rule holds for a solver of any speed.
RECENT = 1 / 3
# The noise that remains is most of the objective. Once that third takes off less than this part,
# the data are fitted, and the rest of the solve only flattens the texture. Impulses cost so much
# more than the picture does that the same progress is a smaller part.
SLOW_FALL = {"gaussian": 0.03, "poisson": 0.03, "impulse": 0.005}
# A solve that has yet to find its stride also falls slowly, but has not fallen far before.
OF_WHOLE_FALL = 0.1


def has_settled(history: History, noise: str, floor: float = 0.0) -> bool:
    """`floor` is the value of a perfect fit with no penalty."""
    earlier = np.searchsorted(history.nfev, (1 - RECENT) * history.nfev[-1], "right") - 1
    start, then, now = history.fun[[0, max(earlier, 0), -1]]
    return bool(
        0 < then - now <= min(SLOW_FALL[noise] * (now - floor), OF_WHOLE_FALL * (start - now))
    )
