from argparse import Namespace

from stackelberg.solvers.followers.catalogue import IN_PROCESS, REMEDIES, is_installed

from ..reports.document import Document, Section, Table
from ..reports.terminal import show
from .status import ANSWER


def run(arguments: Namespace) -> int:
    rows = []
    for name, remedy in REMEDIES.items():
        note = "The default. It runs in this process." if name == IN_PROCESS else ""
        rows.append([name, "found", note] if is_installed(name) else [name, "missing", remedy])
    others = "--solver also takes any other Pyomo solver's name, or the path of an AMPL-style executable."
    show(Document("Solvers", [Section(tables=[Table(["Solver", "Here", "Note"], rows, others, text_columns=3)])]))
    return ANSWER
