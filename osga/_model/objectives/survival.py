"""The loss for times to an event, some of which are censored."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from osga._core import atom, survival
from osga._model.objectives.losses import Loss, refuse_rows
from osga._util.checks import Array, real_array, summary
from osga._util.frames import warn_if_reordered


class Cox(Loss):
    """The negative log partial likelihood of proportional hazards, with log hazard ratios z = Ax.

    Without ties, each event adds ``log(sum(exp(z))) - z[row]``, summed over the rows whose time is
    not earlier. Adding a constant to z changes nothing, so A needs no intercept.

    Parameters
    ----------
    A
        As in `LeastSquares`.
    times : array_like
        When each row had its event, or was censored. Only their order counts.
    events : array_like
        1 or True for an event, and 0 or False for a censored row.
    ties : {"efron", "breslow"}
        The rule for events at the same time.

    Examples
    --------
    >>> osga.Cox([[1], [0], [0]], times=[5, 2, 1], events=[0, 1, 0])([1000])
    1000.0
    """

    def __init__(self, A: Any, times: ArrayLike, events: ArrayLike, ties: str = "efron") -> None:
        if not isinstance(ties, str) or ties not in ("efron", "breslow"):
            raise ValueError(f"ties must be 'efron' or 'breslow', not {ties!r}")
        super().__init__(A, times, "times")
        if self._width > 1:
            raise ValueError(f"times must hold one number for each row, but holds {self._width}")
        seen = self._beside_b(real_array(events, "events"), "events")
        refuse_rows((seen != 0) & (seen != 1), seen, "events must hold 0 and 1, or booleans")
        warn_if_reordered(A=A, times=times, events=events)
        self._events, self._ties = seen == 1, ties
        self._settings = f", {summary(seen)}, ties={ties!r}"

        # The rows by time, with the events first; where each time's events start, and how many.
        self._order = np.lexsort((~self._events, self._b))
        places = np.flatnonzero(self._events[self._order])
        firsts = np.flatnonzero(np.diff(self._b[self._order[places]], prepend=-np.inf))
        self._starts = np.append(places[firsts], seen.size)
        self._tied = np.diff(firsts, append=places.size)

    @property
    def _times(self) -> Array:
        return self._b

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return survival.Cox(self._order, self._starts, self._tied, self._ties == "efron", weight)
