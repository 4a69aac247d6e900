"""The `stackelberg` command."""

import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from stackelberg.instances.errors import StackelbergError, printable

from .parser import build_parser
from .status import BAD_INPUT, INTERRUPTED


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # Each command's module is imported only when it runs, so that --help needs neither Pyomo nor CasADi.
        status: int = import_module(f".{arguments.command}", __name__).run(arguments)
        sys.stdout.flush()
    except StackelbergError as error:
        print("error: " + "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return status
