"""Find the solvers that run through Pyomo."""

import importlib
import importlib.util
import logging
import os
import shutil
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from pyomo.common.log import LoggingIntercept
from pyomo.environ import SolverFactory
from pyomo.opt.solver import SystemCallSolver

from .catalogue import SOLVERS

_PLUGINS = {"pounce": "pyomo_pounce"}


def found(name: str) -> Any:
    """A Pyomo solver by its name, one in the IDAES folder, or the executable at a path. None if there is none."""
    # Pyomo logs, raises or returns a stand-in for a missing solver, depending on its interface.
    with LoggingIntercept(level=logging.CRITICAL), warnings.catch_warnings(action="ignore"), suppress(Exception):
        if is_path(name):
            return _at(shutil.which(os.path.abspath(os.path.expanduser(name))))
        if name == "idaes":
            return _at(_in_idaes_folder("ipopt"))
        if plugin_failure(name):
            return None
        for interface in filter(None, [name in SOLVERS and SOLVERS[name].interface, name]):
            if interface in SolverFactory and is_available(solver := SolverFactory(interface)):
                return solver
        # One that is there but broken is found too, so that its trial can say what is wrong.
        return _at(shutil.which(name.removeprefix("asl:")) or _in_idaes_folder(name), name in SolverFactory)
    return None


def plugin_failure(name: str) -> str | None:
    """Load the Pyomo plugin that a solver needs. If it is installed but broken, give its own words."""
    if (plugin := _PLUGINS.get(name)) and importlib.util.find_spec(plugin):
        try:
            importlib.import_module(plugin)
        except Exception as error:
            return f"{type(error).__name__}: {error}"
    return None


def is_available(solver: Any) -> bool:
    with LoggingIntercept(level=logging.CRITICAL), warnings.catch_warnings(action="ignore"), suppress(Exception):
        return bool(solver.available(exception_flag=False))
    return False


def executables(name: str) -> list[str]:
    """Each one of that name on the PATH, in this Python's or conda's environment, or in the IDAES folder."""
    prefixes = filter(None, [sys.prefix, os.environ.get("CONDA_PREFIX")])
    folders = [*os.get_exec_path(), *(str(Path(p, sub)) for p in prefixes for sub in ("bin", "Library/bin"))]
    paths = [*(shutil.which(name, path=folder) for folder in folders if folder), _in_idaes_folder(name)]
    by_file = {os.path.realpath(path): os.path.abspath(path) for path in reversed(paths) if path}
    return [*by_file.values()][::-1]


def is_path(name: str) -> bool:
    return os.sep in name or "/" in name


def _at(executable: str | None, own_interface: bool = False) -> Any:
    if executable is None:
        return None
    kind = Path(executable).stem
    solver = SolverFactory(kind if own_interface or kind == "ipopt" else f"asl:{kind}", executable=executable)
    if not isinstance(solver, SystemCallSolver):
        return None
    if not own_interface:
        # Pyomo would ask for a version, under no time limit, and call the solver missing if it got none.
        solver._version = (0, 0, 0)
    return solver


def _in_idaes_folder(name: str) -> str | None:
    if importlib.util.find_spec("idaes") is None:
        return None
    return shutil.which(name, path=importlib.import_module("idaes").bin_directory)
