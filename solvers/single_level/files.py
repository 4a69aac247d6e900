"""Write a single-level model in a format that other solvers read."""

import logging
import re
import unicodedata
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.log import LoggingIntercept

from stackelberg.base.errors import UsageError
from stackelberg.base.files import replacing

# Pyomo's name for each format, and the complementarity that its writer takes.
FORMATS = {".lp": ("lp", "sos1"), ".mps": ("mps", "sos1"), ".nl": ("nl", "sos1"), ".gms": ("gams", "product")}
_LONGEST = 50


def write_model(model: Any, path: Path) -> None:
    kind = FORMATS[path.suffix.lower()][0]
    for row in (
        model.component_data_objects((pyo.Objective, pyo.Constraint), active=True) if kind in ("lp", "mps") else ()
    ):
        if getattr(row, "body", row.expr).polynomial_degree() not in (0, 1, 2):
            raise UsageError(f"Cannot write {path}: '{row.name}' is more than quadratic. Use .nl or .gms.")
    options = {"symbolic_solver_labels": True} if kind == "nl" else {"labeler": _Labeler()}
    with replacing(path) as scratch, LoggingIntercept(level=logging.CRITICAL):
        try:
            model.write(str(scratch), format=kind, io_options=options)
        except (KeyError, RuntimeError, TypeError, ValueError) as error:
            raise UsageError(f"Cannot write {path}: Pyomo's writer said: {error}. Try another format.") from None
        if kind in ("lp", "mps"):
            scratch.write_text(_for_scip(scratch.read_text()))


def _for_scip(text: str) -> str:
    """It reads neither a section that opens again for each set, nor a square before a further term."""
    before, heading, sets = text.partition("\nSOS\n")
    return re.sub(r"(\w+) \^ 2$", r"\1 * \1", before, flags=re.MULTILINE) + heading + sets.replace("\nSOS\n", "\n")


class _Labeler:
    """The user's names as far as every reader takes them: short, in ASCII, and distinct whatever their case."""

    def __init__(self) -> None:
        self._labels, self._taken = ComponentMap(), set[str]()

    def __call__(self, component: Any) -> str:
        if component not in self._labels:
            name = unicodedata.normalize("NFKD", component.name).encode("ascii", "ignore").decode()
            name = re.sub(r"\W+", "_", name).strip("_")[-_LONGEST:]
            # Readers take e1 for a number, and a short word such as end or free for a keyword.
            label = name if re.match(r"(?![eE]\d)[a-zA-Z]", name) and name.lower() not in _KEYWORDS else f"x_{name}"
            if label.lower() in self._taken:
                label += f"_{len(self._taken)}"
            self._labels[component] = label
            self._taken.add(label.lower())
        return str(self._labels[component])


_KEYWORDS = frozenset(
    """bin binaries binary bound bounds e end free gen general generals inf infinity integer integers max maximize
    maximum min minimize minimum semi semis sos st subject such abs all and card display eps eq equation exp file for
    ge gt if le log loop lt mod model na ne no not option or ord parameter positive power prod put scalar set sign
    solve sqr sqrt sum system table variable while xor yes""".split()  # noqa: SIM905
)
