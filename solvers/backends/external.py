"""Find the solvers that run through Pyomo, and call one in silence and within the time limit."""

import importlib
import importlib.util
import io
import logging
import os
import shutil
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.common.log import LoggingIntercept
from pyomo.common.tee import capture_output
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.environ import SolverFactory
from pyomo.opt.solver import SystemCallSolver

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.base.messages import shown
from stackelberg.solvers.errors import SolverUnavailableError
from stackelberg.solvers.problem.program import Program
from stackelberg.solvers.problem.writing import as_model

from .catalogue import solver_named
from .outcome import UNLIMITED, Limits, Outcome, Status

_STATUS: dict[str, Status] = {"infeasible": "infeasible", "unbounded": "unbounded"}
_STATUS |= dict.fromkeys(("optimal", "locallyOptimal", "globallyOptimal"), "solved")
_MOST_ERROR_TEXT = 400


class PyomoSession:
    def __init__(self, program: Program, solver: "NamedSolver") -> None:
        self._program, self._solver = program, solver

    def solve(self, point: Array, limits: Limits = UNLIMITED) -> Outcome:
        model = as_model(self._program.at(point), point[self._program.own])
        with clock.at_most(limits.seconds):
            return self._solver.solve(model, list(model.v.values()))


class NamedSolver:
    """A Pyomo solver by its name, one in the IDAES folder, or the executable at a path."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._last_exit: tuple[int, str] | None = None
        self._open()

    def _open(self) -> None:
        name, entry = self.name, solver_named(self.name)
        self._solver = _found(name)
        if self._solver is None:
            remedy = "Check the path, and that the file is executable." if _is_path(name) else entry.remedy
            raise SolverUnavailableError(
                f"The solver {shown(name)} is not installed. {remedy} 'stackelberg solvers' lists those found here."
            )
        for option, value in entry.options.items():
            self._solver.options[option] = value
        self._is_executable = isinstance(self._solver, SystemCallSolver)
        if self._is_executable:
            # Pyomo's own runner overstays a limit by a second, and then waits for whatever a wrapper script started.
            self._solver._execute_command = self._execute

    @property
    def identity(self) -> tuple[Any, ...]:
        """Changes if the executable does."""
        if not self._is_executable:
            return (self.name,)
        found = os.stat(self._solver.executable())
        return self.name, self._solver.executable(), found.st_mtime_ns, found.st_size

    def solve(self, block: Any, variables: list[Any]) -> Outcome:
        """The block is left as it is: loading a solution would leave suffixes on it.

        A variable that the solver does not mention keeps its value.
        """
        left, self._last_exit = clock.seconds_left(), None
        if left <= 0:
            return Outcome("stopped")
        limit = {"timelimit": max(left, 1e-3)} if left < float("inf") and not self._is_executable else {}
        silence = nullcontext() if self._is_executable else capture_output(io.StringIO(), capture_fd=True)
        try:
            with LoggingIntercept(level=logging.CRITICAL), silence, _with_solutions(block):
                results = self._solver.solve(block, load_solutions=False, **limit)
                symbols = _symbols(results, block)
            status = _STATUS.get(ending := str(results.solver.termination_condition), "failed")
            call = Outcome(status, message=ending)
            if status == "solved":
                values = _values(results, symbols)
                call = Outcome(status, [np.array([values.get(id(v), v.value) for v in variables], dtype=float)])
        except Exception as error:  # Every interface has its own errors; all mean "no reply from here".
            call = Outcome("failed", message=f"{type(error).__name__}: {error}")
            if not self._is_executable:
                # An interface that keeps the model between solves may hold half of it now, and would solve that.
                self._open()
        if clock.seconds_left() <= 0:
            return Outcome("stopped")
        if call.status == "failed" and self._last_exit:
            code, output = self._last_exit
            said = " ".join(output.split())[-_MOST_ERROR_TEXT:] or "no output"
            ending = f"exit status {code}, with" if code else f"{call.message}, after"
            return call._replace(message=f"{ending} {said}")
        return call

    def _execute(self, command: Any) -> tuple[int, str]:
        left = clock.seconds_left()
        with subprocess.Popen(
            command.cmd, env=command.env, cwd=command.get("cwd"), stdin=subprocess.PIPE, stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT, text=True, errors="replace", start_new_session=True,
        ) as process:  # fmt: skip
            try:
                output, _ = process.communicate(command.get("script"), timeout=left if left < float("inf") else None)
            except BaseException:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL) if hasattr(os, "killpg") else process.kill()
                raise
        self._solver._last_solve_time = 0.0
        self._last_exit = process.returncode, output
        return self._last_exit


@contextmanager
def _with_solutions(block: Any) -> Iterator[None]:
    """Some interfaces expect this attribute, which only a whole model has."""
    if lent := not hasattr(block, "solutions"):
        block.solutions = ModelSolutions(block)
    try:
        yield
    finally:
        if lent:
            del block.solutions


def _symbols(results: Any, block: Any) -> dict[str, Any]:
    """The components by the solver's names for them. Some interfaces leave this map on the block."""
    if (found := getattr(results, "_smap", None)) is None:
        found = block.solutions.symbol_map.pop(getattr(results, "_smap_id", None), None)
    return {} if found is None else found.bySymbol


def _values(results: Any, symbols: dict[str, Any]) -> dict[int, float]:
    return {id(symbols[key]): entry["Value"] for key, entry in results.solution(0).variable.items() if key in symbols}


def _found(name: str) -> Any:
    # Pyomo logs, raises or returns a stand-in for a missing solver, depending on its interface.
    with LoggingIntercept(level=logging.CRITICAL), suppress(Exception):
        if _is_path(name):
            return _at(shutil.which(os.path.abspath(os.path.expanduser(name))))
        if name == "idaes":
            return _at(_in_idaes_folder("ipopt"))
        if name == "pounce":
            importlib.import_module("pyomo_pounce")
        if name in SolverFactory and (solver := SolverFactory(name)).available(exception_flag=False):
            return solver
        # One that is there but broken is found too, so that its trial can say what is wrong.
        return _at(shutil.which(name.removeprefix("asl:")) or _in_idaes_folder(name), name in SolverFactory)
    return None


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


def _is_path(name: str) -> bool:
    return os.sep in name or "/" in name
