"""Imports point one way, in the compiled core and in the Python package."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
CORE = re.findall(
    r"'(\w+)'", re.search(r"folders = \[(.*?)]", (ROOT / "meson.build").read_text(), re.S)[1]
)
PACKAGE = [
    "_core", "_util", "_model", "_solve", "fast", "problems", "_images", "imaging", "baselines",
    "_interop", "estimators", "_cli", "__main__", "__init__",
]  # fmt: skip
HOME = {path.name: path.parent.name for path in (ROOT / "src").glob("*/*")}
HOME |= {name.replace(".pxd", ".pyx"): folder for name, folder in HOME.items()}  # if all inline


def upward_in_core(folder, text):
    """What a file of this folder takes from higher ones, or from the Python package."""
    modules = re.findall(r"^\s*(?:from|c?import) (osga\b[\w.]*)", text, re.M)
    names = [module.removeprefix("osga._core.") + ".pyx" for module in modules]
    names += [h for h in re.findall(r'(?:extern from|#include) "(.*?)"', text) if h in HOME]
    return [n for n in names if n not in HOME or CORE.index(HOME[n]) > CORE.index(folder)]


def upward_in_package(layer, text):
    names = re.findall(r"^\s*(?:from|import) osga\.(\w+)", text, re.M)
    for listed in re.findall(r"^\s*from osga import (.*)", text, re.M):
        names += [name if name in PACKAGE else "__init__" for name in listed.split(", ")]
    return [name for name in names if PACKAGE.index(name) > PACKAGE.index(layer)]


@pytest.mark.parametrize("folder", CORE)
def test_the_core(folder):
    paths = list((ROOT / "src" / folder).iterdir())
    assert paths
    assert [(p.name, n) for p in paths for n in upward_in_core(folder, p.read_text())] == []


def test_the_package():
    faults = []
    for path in (ROOT / "osga").rglob("*.py"):
        layer = path.relative_to(ROOT / "osga").parts[0].removesuffix(".py")
        faults += [(path.name, n) for n in upward_in_package(layer, path.read_text("utf-8"))]
    assert faults == []


def test_an_import_against_the_order_is_found():
    assert upward_in_core("atoms", "from osga._core.domain cimport Domain") == ["domain.pyx"]
    assert upward_in_core("kernels", 'cdef extern from "box.h":') == ["box.h"]
    assert upward_in_core("driver", "from osga._util.checks import fits")
    assert upward_in_package("_model", "    from osga._solve.result import Result") == ["_solve"]
    assert upward_in_package("_solve", "from osga import fast") == ["fast"]
