"""The `stackelberg` command."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from stackelberg.base.errors import InputWarning, StackelbergError
from stackelberg.base.messages import printable

from .parser import build_parser
from .status import BAD_INPUT, INTERRUPTED


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # Each command's module is imported only when it runs, so that --help needs neither Pyomo nor CasADi.
        command = import_module(f".{arguments.command}", __name__)
        with warnings.catch_warnings(action="always", category=InputWarning):
            warnings.showwarning = _show_warning
            status: int = command.run(arguments)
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


def _show_warning(message: object, *_: object, **__: object) -> None:
    print(f"warning: {printable(str(message))}", file=sys.stderr)
