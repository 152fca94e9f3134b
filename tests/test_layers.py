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
    "_interop", "_cvxpy", "cvxpy", "estimators", "_cli", "__main__", "__init__",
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


def test_every_folder_of_the_core_has_a_place_in_the_order():
    assert sorted(CORE) == sorted(path.parent.name for path in (ROOT / "src").glob("*/meson.build"))


VERIFIER = ROOT / "src" / "verify" / "verifier.pyx"
ENGINES = "systems", "certify", "steps", "splitting", "driver"
# Compiled code can write to another class's fields, so the verifier's are all listed.
FIELDS = {
    name
    for line in re.findall(r"^    cdef (?:readonly )?[\w\[\]:]+ ([\w, ]+?)(?:  #.*)?$",
                           VERIFIER.with_suffix(".pxd").read_text(), re.M)
    for name in line.split(", ")
}  # fmt: skip
CLAIMS = "status|success|proved|lower_bound|gap|atol|fun"


def verdicts(text):
    """The places where this source sets what only the verifier may, or makes it do so unasked."""
    text = re.sub(r'""".*?"""|#[^\n]*', "", text, flags=re.S)
    owner = r"\b(?:best|verifier|inner)"
    field = rf"{owner}\.(?:{'|'.join(FIELDS)})\b(?:\[[^\]\n]*\])?|\bresult\.(?:{CLAIMS})\b"
    targets = re.findall(r"^\s*([^=(\n]+?) [-+*/|&]?= ", text, re.M)
    found = [each for target in targets for each in re.findall(field, target)]
    found += re.findall(rf"{owner}\.(?:end|rank)\(|\.halt\(", text)
    for call in re.findall(
        r"(?:\bResult|result\.update)\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)", text
    ):
        found += re.findall(rf"\b(?:{CLAIMS})=", re.sub(r"claims\([^()]*\)", "", call))
    return found + re.findall(rf"""\[["'](?:{CLAIMS})["']\] = """, text)


def test_only_the_verifier_sets_a_status_or_a_bound():
    paths = [*(ROOT / "src").glob("*/*.pyx"), *(ROOT / "src").glob("*/*.pxi")]
    paths += (ROOT / "osga").rglob("*.py")
    assert VERIFIER in paths and {"status", "lower", "f", "x", "noise"} <= FIELDS
    found = {path.name: verdicts(path.read_text("utf-8")) for path in paths if path != VERIFIER}
    assert {name: places for name, places in found.items() if places} == {}


@pytest.mark.parametrize(
    "line",
    [
        "self.best.lower = bound",
        "self.best.noise, self.f_measured = spread, self.best.f",
        "run.best.f -= 1",
        "self.best.x[i] = 0",
        "self.best.end(PROVED)",
        "self.budget.halt()",
        "result.status = 0",
        "result['lower_bound'] = 0",
        "result.update(x=np.array(x), success=True)",
        "return Result(message=text, status=0)",
    ],
)
def test_a_second_place_for_verdicts_is_found(line):
    assert verdicts(line)


def engines_reached(path, seen):
    """Those that a module imports, directly or not."""
    for each in path, path.with_suffix(".pxd"):
        text = each.read_text() if each.exists() else ""
        for module in re.findall(r"^\s*(?:from|c?import) osga\._core\.(\w+)", text, re.M):
            if (name := f"{module}.pyx") not in seen:
                seen.add(name)
                engines_reached(ROOT / "src" / HOME[name] / name, seen)
    return {name for name in seen if HOME[name] in ENGINES}


def test_the_verifier_imports_no_engine():
    assert engines_reached(VERIFIER, set()) == set()
    assert "certificate.pyx" in engines_reached(ROOT / "src" / "driver" / "solve.pyx", set())
