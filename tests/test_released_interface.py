"""A call that a release accepted is still accepted, and means the same.

released_interface.txt lists the public names of the releases, with their signatures.
"""

import functools
import inspect
import math
from pathlib import Path

import pytest

import osga

LINES = Path(__file__).with_name("released_interface.txt").read_text().splitlines()
FIELDS = (
    "x fun success status message lower_bound gap gap_estimate eta q0 nit nfev njev work history"
)


def breaks(old, new):
    """The parameters for which a call written for `old` would fail, or change, with `new`."""
    old, new = (inspect.signature(each).parameters for each in (old, new))
    faults = []
    for place, (name, before) in enumerate(old.items()):
        now = new.get(name)
        positional = before.kind is before.POSITIONAL_OR_KEYWORD
        if (
            now is None
            or (positional and (now.kind is not before.kind or list(new).index(name) != place))
            or (before.default is not before.empty and now.default != before.default)
        ):
            faults.append(name)
    optional = inspect.Parameter.VAR_KEYWORD, inspect.Parameter.VAR_POSITIONAL
    added = [p for name, p in new.items() if name not in old and p.kind not in optional]
    return faults + [p.name for p in added if p.default is p.empty]


@pytest.mark.parametrize("line", LINES, ids=lambda line: line.partition("(")[0])
def test_signature(line):
    name, bracket, parameters = line.partition("(")
    now = functools.reduce(getattr, name.split("."), osga)
    assert callable(now)
    if bracket:
        assert breaks(eval(f"lambda {parameters[:-1]}: 0", {"inf": math.inf}), now) == []


@pytest.mark.parametrize(
    "new",
    [lambda a: 0, lambda b, a=1: 0, lambda a, b=2: 0, lambda a, *, b=1: 0, lambda a, b=1, *, c: 0],
)
def test_a_break_is_found(new):
    assert breaks(lambda a, b=1: 0, new)


def test_the_fields_of_a_result():
    result = osga.minimize(osga.Linear([1, 2]), domain=osga.Simplex())
    assert set(FIELDS.split()) <= set(result)
    for name in "fun", "lower_bound", "eta", "nfev", "time":
        assert len(getattr(result.history, name)) == result.nit + 1


def test_the_attributes_of_the_domains():
    box, ball, slab = osga.Box(0, 1), osga.L2Ball(2, [3]), osga.Hyperplane([1, 2], 3)
    assert (box.lower, box.upper, ball.radius, ball.center[0]) == (0, 1, 2, 3)
    assert (slab.a.tolist(), slab.b, osga.Simplex(2).total) == ([1, 2], 3, 2)
    assert osga.Intersection(box, ball).domains == (box, ball)
