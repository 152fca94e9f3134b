"""The `osga` command."""

import argparse
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from osga._cli import signals

signals.guard_start_up()


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"osga: error: {message} (see {self.prog} --help)\n")


def _parser() -> Parser:
    from osga._cli import deblur, demo  # slow to import, so they come after the guard

    parser = Parser(
        prog="osga", description="Deblur an image, or rerun the OSGA paper's experiments."
    )
    commands = parser.add_subparsers(required=True, metavar="{deblur,demo}")
    for name, command in ("deblur", deblur), ("demo", demo):
        subparser = commands.add_parser(name, help=command.SUMMARY, description=command.SUMMARY)
        command.describe(subparser)
        subparser.add_argument("-q", "--quiet", action="store_true", help="show no progress bar")
        subparser.set_defaults(run=command.run)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. A failure prints one line."""
    try:
        with signals.unwinding():
            options = _parser().parse_args(arguments)
            options.run(options)
    except (ValueError, OSError, ImportError, MemoryError) as error:
        message = "out of memory" if isinstance(error, MemoryError) else str(error)
        print("osga: error:", *message.splitlines(), file=sys.stderr)
        return 1
    except KeyboardInterrupt as stop:
        return signals.farewell(getattr(stop, "number", signal.SIGINT))
    return 0
