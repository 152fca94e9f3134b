"""How the command ends on Ctrl-C or `kill`: with one line, and no file left half written."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

ENDINGS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


class Signalled(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        self.number = number


def farewell(number: int) -> int:
    """Say why the command ends, and return the status that a shell would give."""
    print("osga:", "interrupted" if number == signal.SIGINT else "terminated", file=sys.stderr)
    return 128 + number


def _unwind(number: int, _: Any) -> NoReturn:
    raise Signalled(number)


def _leave(number: int, _: Any) -> NoReturn:
    os._exit(farewell(number))  # an extension that is being imported would garble an exception


def _handle(handler: Any) -> dict[int, Any]:
    """Return the former handlers. A signal that is ignored, as under nohup, stays so."""
    if threading.current_thread() is not threading.main_thread():
        return {}
    heard = [each for each in ENDINGS if signal.getsignal(each) not in (signal.SIG_IGN, None)]
    return {each: signal.signal(each, handler) for each in heard}


@contextmanager
def unwinding() -> Iterator[None]:
    """Within this, a signal raises `Signalled`, so that every `finally` runs."""
    before = _handle(_unwind)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def guard_start_up() -> None:
    """Cover the imports, which come before `main`, if this process is the command."""
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":  # Python is still looking for the module, whose name comes next
        program = sys.orig_argv[-len(sys.argv)].removeprefix("-m")
    if Path(program).name in ("osga", "osga.exe"):
        _handle(_leave)
