"""The versions of the solvers, for a result's record."""

import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from stackelberg.solvers.solver_choice import SolverChoice

from .catalogue import IN_PROCESS
from .trials import version_of


def reply_solver_version(choice: SolverChoice | None) -> str | None:
    return _built_in_ipopt() if choice is None or choice.is_built_in(IN_PROCESS) else version_of(choice)


@cache
def _built_in_ipopt() -> str | None:
    """From a file of the CasADi wheel, which is slow to load."""
    spec = find_spec("casadi")
    files = Path(spec.origin).parent.glob("pkgconfig/ipopt.pc") if spec and spec.origin else ()
    return next((found for file in files for found in re.findall(r"Version: *(\S+)", file.read_text())), None)
