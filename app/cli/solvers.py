from argparse import Namespace

from stackelberg.solvers.followers.catalogue import IN_PROCESS, REMEDIES, is_installed

from ..reports.terminal import say, show_table
from .status import ANSWER


def run(arguments: Namespace) -> int:
    rows = []
    for name, remedy in REMEDIES.items():
        note = "The default. It runs in this process." if name == IN_PROCESS else ""
        rows.append([name, "found", note] if is_installed(name) else [name, "missing", remedy])
    show_table(["Solver", "Here", "Note"], rows, text_columns=3)
    say()
    say("--solver also takes any other Pyomo solver's name, or the path of an AMPL-style executable.")
    return ANSWER
