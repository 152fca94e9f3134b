"""Loops over the user's terms and sets, of which there may be enough to outlast `max_time`."""

from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar
from typing import TypeVar

from osga._core.budget import Budget

STRETCH = 256  # items between two looks at the clock, which is some milliseconds of set-up

# The budget of the solve that this thread is setting up, if it is.
SETTING_UP: ContextVar[Budget | None] = ContextVar("setting_up", default=None)

Item = TypeVar("Item")


def paced(items: Sequence[Item], budget: Budget | None = None) -> Iterable[Item]:
    """The items, in a loop that raises Unfinished shortly after the deadline."""
    if len(items) <= STRETCH or not (budget := budget or SETTING_UP.get()):
        return items
    return _watched(items, budget)


def _watched(items: Sequence[Item], budget: Budget) -> Iterator[Item]:
    for first in range(0, len(items), STRETCH):
        budget.require()
        yield from items[first : first + STRETCH]
