"""Find the solvers that run through Pyomo."""

import importlib
import logging
import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

import casadi
from pyomo.common.log import LoggingIntercept
from pyomo.environ import SolverFactory

from stackelberg.base.messages import shown
from stackelberg.solvers.catalogue import IN_PROCESS, solver_named
from stackelberg.solvers.errors import SolverUnavailableError


def pyomo_solver(name: str) -> Any:
    """The Pyomo solver for a name other than the in-process Ipopt's, or for the path of an executable."""
    solver, entry = None, solver_named(name)
    # Pyomo logs, raises or returns a stand-in for a missing solver, depending on its interface.
    with LoggingIntercept(level=logging.CRITICAL), suppress(Exception):
        if executable := _executable(name):
            kind = Path(executable).stem
            solver = SolverFactory("ipopt" if kind == "ipopt" else f"asl:{kind}", executable=executable)
        elif name != "idaes":
            if name == "pounce":
                importlib.import_module("pyomo_pounce")
            solver = SolverFactory(name)
        if solver is not None and solver.available(exception_flag=False):
            for option, value in entry.options.items():
                solver.options[option] = value
            return solver
    remedy = "Check the path, and that the file is executable." if _is_path(name) else entry.remedy
    raise SolverUnavailableError(
        f"The solver {shown(name)} is not installed. {remedy} 'stackelberg solvers' lists those found here."
    )


def is_installed(name: str) -> bool:
    if name == IN_PROCESS:
        return bool(casadi.has_nlpsol("ipopt"))
    try:
        pyomo_solver(name)
    except SolverUnavailableError:
        return False
    return True


def _executable(name: str) -> str | None:
    if name == "idaes":
        return shutil.which("ipopt", path=importlib.import_module("idaes").bin_directory)
    return shutil.which(os.path.abspath(os.path.expanduser(name))) if _is_path(name) else None


def _is_path(name: str) -> bool:
    return os.sep in name or "/" in name
