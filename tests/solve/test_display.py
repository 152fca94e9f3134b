import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from samples import regression

import osga

fun = osga.LeastAbsolute(*regression())


def test_the_bar_shows_the_value_and_the_gap(capsys):
    result = osga.minimize(fun, domain=osga.L2Ball(1), progress=True)
    assert f"f={result.fun:.7g}, gap={result.gap:.1e}" in capsys.readouterr().err
    assert np.array_equal(osga.minimize(fun, domain=osga.L2Ball(1)).x, result.x)
    assert capsys.readouterr() == ("", "")


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match=r"pip install.*\[progress\]"):
        osga.minimize(fun, progress=True)


@pytest.mark.parametrize(("against", "field"), [("time", "time"), ("evaluations", "nfev")])
def test_the_plot_draws_the_value_and_the_bound(against, field):
    result = osga.minimize(fun, domain=osga.L2Ball(1))
    value, bound = result.plot(against, Figure().subplots()).lines
    assert np.array_equal(value.get_xdata(), getattr(result.history, field))
    assert np.array_equal(value.get_ydata(), result.history.fun)
    assert bound.get_ydata()[-1] == result.lower_bound
    with pytest.raises(ValueError, match="against"):
        result.plot("epochs")
