from argparse import Namespace

from stackelberg.reports.document import Document, Section, Table
from stackelberg.reports.terminal import show
from stackelberg.solvers.backends import trials
from stackelberg.solvers.backends.catalogue import IN_PROCESS, SOLVERS, Solver
from stackelberg.solvers.backends.external import NamedSolver
from stackelberg.solvers.errors import SolverUnavailableError

from .status import ANSWER

_HEADINGS = ("Solver", "Here", "Integers", "Nonlinear", "Global", "Note")


def run(arguments: Namespace) -> int:
    rows = []
    for name, entry in SOLVERS.items():
        here, abilities, note = _tried(entry)
        rows.append([name, here, *("yes" if able else "no" for able in (*abilities, entry.proves)), note])
    others = "--solver also takes any other Pyomo solver's name, or the path of an AMPL-style executable."
    show(Document("Solvers", [Section(tables=[Table(_HEADINGS, rows, others, text_columns=len(_HEADINGS))])]))
    return ANSWER


def _tried(entry: Solver) -> tuple[str, list[bool | None], str]:
    """Whether it is here, whether it takes integers and nonlinear terms, and a note."""
    listed = [entry.integers, entry.nonlinear]
    if entry.name == IN_PROCESS:
        return "found", listed, "The default. It runs in this process."
    try:
        solver = NamedSolver(entry.name)
    except SolverUnavailableError:
        return "missing", listed, entry.remedy
    if error := trials.failure(solver, trials.linear):
        return "broken", listed, f"It failed a trial: {error}"
    return "found", [not trials.failure(solver, trial) for trial in (trials.integer, trials.nonlinear)], ""
