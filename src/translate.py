"""Translate Cython modules to C in one process, because Cython takes longer to start than to run.

    python translate.py INTERFACES OUTPUT BOUNDSCHECK SOURCE...

`INTERFACES` holds osga/_core/*.pxd. A module whose C file is newer than all it reads is skipped.
`marked` depends on the form of Cython's output, so pyproject.toml gives Cython an upper bound.
"""

import gc
import re
import sys
from pathlib import Path

PACKAGE = "osga._core"
SHARED = "_cyutility"  # the module that holds the memoryview code for all
CIMPORT = re.compile(r"^(?:from osga\._core\.(\w+) cimport|cimport osga\._core\.(\w+))", re.M)
INCLUDE = re.compile(r'^include "(.*)"', re.M)
DEFINITION = re.compile(
    r"^static (?!CYTHON_INLINE|CYTHON_SMALL)([^\n(;=]*?\b(__[pP]yx_\w+)\([^;{}]*\{\n.*?^\})",
    re.M | re.S,
)
OURS = ("__pyx_f", "__pyx_pf")  # how Cython's names for the functions of a source begin
COMPUTES = re.compile(r"for \(__pyx_t_|while \(1\)|PyEval_SaveThread")


def marked(definition: re.Match[str]) -> str:
    """Put the macro GLUE before a C function that only handles Python objects. Those are most of a
    module, and the build tells the compiler not to take pains over them."""
    text, name = definition.groups()
    handles_objects = "__Pyx_RefNannySetupContext" in text and "PyGILState_Ensure" not in text
    if name.startswith(OURS) and (not handles_objects or COMPUTES.search(text)):
        return definition[0]
    return f"static GLUE {text}"


def dependencies(source: Path, interfaces: Path) -> set[Path]:
    """The source, and every file that it reads, directly or not."""
    found: set[Path] = set()
    waiting = [source, source.with_suffix(".pxd"), Path(__file__)]
    while waiting:
        path = waiting.pop()
        if path not in found and path.exists():
            found.add(path)
            text = path.read_text("utf-8")
            names = CIMPORT.findall(text)
            waiting += [path.parent / name for name in INCLUDE.findall(text)]
            waiting += [interfaces / "osga" / "_core" / f"{a or b}.pxd" for a, b in names]
    return found


def translate(source: Path, target: Path, interfaces: Path, checked: bool) -> bool:
    """Return whether it succeeded. Cython prints the errors."""
    from Cython.Compiler.Main import CompilationOptions, compile_single, default_options

    directives = {
        "boundscheck": checked,
        "initializedcheck": checked,
        "wraparound": False,
        "cdivision": True,
        "cpow": True,
        "auto_pickle": False,
        "binding": False,
        "optimize.unpack_method_calls": False,  # it makes much code, for calls that are not hot
    }
    options = CompilationOptions(
        default_options,
        output_file=str(target),
        include_path=[str(interfaces)],
        language_level=3,
        compiler_directives=directives,
        shared_utility_qualified_name=f"{PACKAGE}.{SHARED}",
    )
    if compile_single(str(source), options, f"{PACKAGE}.{source.stem}").num_errors:
        target.unlink(missing_ok=True)
        return False
    target.write_text(DEFINITION.sub(marked, target.read_text("utf-8")), "utf-8")
    return True


def main(interfaces: str, output: str, checked: str, *sources: str) -> int:
    gc.disable()  # collections take a third of the time, and free almost nothing
    setting = Path(output) / f"boundscheck-{checked}"  # dates the last change of that option
    if not setting.exists():
        for other in Path(output).glob("boundscheck-*"):
            if other != setting:
                other.unlink(missing_ok=True)
        setting.touch()
    failures = 0
    for source in map(Path, sources):
        target = Path(output) / f"{source.stem}.c"
        inputs = dependencies(source, Path(interfaces)) | {setting}
        newest = max(path.stat().st_mtime_ns for path in inputs)
        if not target.exists() or target.stat().st_mtime_ns <= newest:
            failures += not translate(source, target, Path(interfaces), checked == "true")
    return failures


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
