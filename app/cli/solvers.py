import shlex
from argparse import Namespace

from stackelberg.base.messages import printable
from stackelberg.reports.document import Document, Section, Table
from stackelberg.reports.terminal import show
from stackelberg.solvers.backends import trials
from stackelberg.solvers.backends.catalogue import IN_PROCESS, SOLVERS, Solver
from stackelberg.solvers.backends.external import NamedSolver
from stackelberg.solvers.backends.finding import executables, plugin_failure
from stackelberg.solvers.backends.versions import reply_solver_version
from stackelberg.solvers.errors import SolverUnavailableError
from stackelberg.solvers.solver_choice import SolverChoice

from .status import ANSWER

_HEADINGS = ("Solver", "Here", "Integers", "Nonlinear", "Global", "Note")
_OTHERS = (
    "--solver also takes any other Pyomo solver's name, or the path of an AMPL-style executable. "
    "--proof-solver takes scip and highs, which are built in, and any other that is global."
)
_NO_IPOPT = (
    "There is no Ipopt executable here. Get one with 'conda install -c conda-forge ipopt' or 'idaes get-extensions'."
)


def run(arguments: Namespace) -> int:
    rows = []
    for name, entry in SOLVERS.items():
        here, abilities, note = _tried(entry)
        rows.append([name, here, *("yes" if able else "no" for able in (*abilities, entry.proves)), note])
    show(Document("Solvers", [Section(tables=[Table(_HEADINGS, rows, _OTHERS, text_columns=len(_HEADINGS))])]))
    # A table would fold a long path, which could then not be copied.
    print(*map(printable, map(_executable, executables("ipopt")) if executables("ipopt") else [_NO_IPOPT]), sep="\n")
    return ANSWER


def _tried(entry: Solver) -> tuple[str, list[bool | None], str]:
    """Whether it is here, whether it takes integers and nonlinear terms, and a note."""
    listed, choice = [entry.integers, entry.nonlinear], SolverChoice(entry.name)
    if entry.name == IN_PROCESS:
        return "found", listed, f"The default, version {reply_solver_version(None)}. It runs in this process."
    try:
        solver = NamedSolver(choice)
    except SolverUnavailableError:
        said = plugin_failure(entry.name)
        return ("broken", listed, f"{said}. {entry.remedy}") if said else ("missing", listed, entry.remedy)
    if error := trials.failure(solver, trials.linear):
        return "broken", listed, f"It failed a trial: {error}"
    abilities = [not trials.failure(solver, trials.integer), not trials.failure(solver.general(), trials.nonlinear)]
    return "found", [*abilities], f"Version {version}." if (version := trials.version_of(choice)) else ""


def _executable(path: str) -> str:
    choice = SolverChoice(path)
    if error := trials.failure(NamedSolver(choice), trials.linear):
        return f"The Ipopt at {path} is broken. It failed a trial: {error}"
    version = trials.version_of(choice) or "of unknown version"
    return f"Ipopt {version} is an executable here. Choose it with --solver {shlex.quote(path)}"
