"""Find NLP solvers by name."""

import importlib
import logging
import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from stackelberg.instances.errors import shown

from ..errors import SolverUnavailableError

IN_PROCESS = "ipopt"
REMEDIES = {
    IN_PROCESS: "It comes with the casadi package.",
    "idaes": "Run 'pip install idaes-pse', then 'idaes get-extensions'.",
    "pounce": "Run 'pip install pyomo-pounce'.",
    "highs": "Run 'pip install highspy'. It takes linear and integer followers.",
    "scip": "Put SCIP's executable on the PATH.",
    "bonmin": "Put its executable on the PATH; 'idaes get-extensions' downloads one.",
    "couenne": "Put its executable on the PATH; 'idaes get-extensions' downloads one.",
    "knitroampl": "Put Knitro's AMPL executable on the PATH.",
    "conopt": "Put CONOPT's AMPL executable on the PATH.",
}
# Default tolerances leave errors of 1e-5 in the leader's profit, which is first-order in the reply.
_INTERIOR_POINT = {"tol": 1e-10, "bound_relax_factor": 0}
_OPTIONS: dict[str, dict[str, float]] = {
    "ipopt": _INTERIOR_POINT,
    "pounce": _INTERIOR_POINT,
    "highs": {"mip_rel_gap": 1e-9},
    "appsi_highs": {"mip_rel_gap": 1e-9},
}


def pyomo_solver(name: str) -> Any:
    """The Pyomo solver for a name other than the in-process Ipopt's, or for the path of an executable."""
    from pyomo.common.log import LoggingIntercept
    from pyomo.environ import SolverFactory

    solver = None
    # Pyomo logs, raises or returns a stand-in for a missing solver, depending on its interface.
    with LoggingIntercept(level=logging.CRITICAL), suppress(Exception):
        executable = _executable(name)
        kind = name if executable is None else Path(executable).stem
        if executable is not None:
            solver = SolverFactory("ipopt" if kind == "ipopt" else f"asl:{kind}", executable=executable)
        elif name != "idaes":
            if name == "pounce":
                importlib.import_module("pyomo_pounce")
            solver = SolverFactory(name)
        if solver is not None and solver.available(exception_flag=False):
            for option, value in _OPTIONS.get(kind, {}).items():
                solver.options[option] = value
            return solver
    remedy = REMEDIES.get(name, "Give the name of a Pyomo solver or the path of an AMPL-style executable.")
    raise SolverUnavailableError(
        f"The solver {shown(name)} is not installed. {remedy} 'stackelberg solvers' lists those found here."
    )


def is_installed(name: str) -> bool:
    if name == IN_PROCESS:
        import casadi

        return bool(casadi.has_nlpsol("ipopt"))
    try:
        pyomo_solver(name)
    except SolverUnavailableError:
        return False
    return True


def _executable(name: str) -> str | None:
    if name == "idaes":
        return shutil.which("ipopt", path=importlib.import_module("idaes").bin_directory)
    if os.sep in name or "/" in name:
        return shutil.which(os.path.abspath(os.path.expanduser(name)))
    return None
