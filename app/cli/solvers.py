from argparse import Namespace

from stackelberg.reports.document import Document, Section, Table
from stackelberg.reports.terminal import show
from stackelberg.solvers.catalogue import IN_PROCESS, SOLVERS
from stackelberg.solvers.followers.external import is_installed

from .status import ANSWER

_HEADINGS = ("Solver", "Here", "Integers", "Nonlinear", "Global", "Note")


def run(arguments: Namespace) -> int:
    rows = []
    for name, solver in SOLVERS.items():
        abilities = ["yes" if able else "no" for able in (solver.integers, solver.nonlinear, solver.proves)]
        note = "The default. It runs in this process." if name == IN_PROCESS else ""
        here, note = ("found", note) if is_installed(name) else ("missing", solver.remedy)
        rows.append([name, here, *abilities, note])
    others = "--solver also takes any other Pyomo solver's name, or the path of an AMPL-style executable."
    show(Document("Solvers", [Section(tables=[Table(_HEADINGS, rows, others, text_columns=len(_HEADINGS))])]))
    return ANSWER
