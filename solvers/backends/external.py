"""Call a solver through Pyomo, in silence and within the time limit."""

import copy
import io
import logging
import math
import os
import re
import shutil
import signal
import subprocess
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from pyomo.common.log import LoggingIntercept
from pyomo.common.tee import capture_output
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.environ import SolverFactory
from pyomo.opt.solver import SystemCallSolver
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from stackelberg.base import clock
from stackelberg.base.messages import shown
from stackelberg.solvers.errors import SolverUnavailableError
from stackelberg.solvers.solver_choice import SolverChoice

from .catalogue import Keys, solver_named
from .finding import found, is_available, is_path, plugin_failure
from .outcome import UNLIMITED, Limits, Outcome, Status

_STATUS: dict[str, Status] = {"infeasible": "infeasible", "unbounded": "unbounded"}
_STATUS |= dict.fromkeys(("optimal", "locallyOptimal", "globallyOptimal"), "solved")
_STATUS |= dict.fromkeys(("maxTimeLimit", "maxIterations", "maxEvaluations", "minFunctionValue"), "limited")
_STATUS |= dict.fromkeys(("userInterrupt", "resourceInterrupt", "intermediateNonInteger"), "limited")
_MOST_ERROR_TEXT = 400
_LICENCE = re.compile(r"licen[cs]e|size.limit|too large|too many rows", re.IGNORECASE)
_WRONG_KIND = re.compile(r"^(Degree|IncompatibleModel|NotImplemented|InvalidConstraint)Error|nonlinear|not convex")


class NamedSolver:
    """`interface` is Pyomo's name for another way to it. `output` is what its executable last wrote."""

    def __init__(self, choice: SolverChoice, interface: str | None = None) -> None:
        self.choice, self.name, self.entry = choice, choice.name, solver_named(choice.name)
        self._interface, self._exit_status, self.output = interface, 0, ""
        self._open()

    def _open(self) -> None:
        name, given = self.name, self.choice.given
        solver = found(self._interface or name) if given is None else given if is_available(given) else None
        if solver is None or (given is not None and is_path(name) and not shutil.which(name)):
            remedy = "Check the path, and that the file is executable." if is_path(name) else self.entry.remedy
            said = plugin_failure(name)
            state = f"is installed, but its Pyomo plugin does not load. It said: {said}" if said else "is not installed"
            raise SolverUnavailableError(
                f"The solver {shown(name)} {state}. {remedy} 'stackelberg solvers' lists those found here."
            )
        self._is_executable = getattr(type(solver), "_apply_solver", None) is SystemCallSolver._apply_solver
        self._solver = copy.copy(solver) if self._is_executable else solver
        if self._is_executable:
            # Pyomo's own runner overstays a limit by a second, and then waits for whatever a wrapper script started.
            self._solver._execute_command = self._execute

    def general(self) -> "NamedSolver":
        """By its interface for any function, where it has one and the user has chosen no other."""
        is_free = self.choice.is_built_in(self.entry.name) and self.entry.general in SolverFactory
        return NamedSolver(self.choice, self.entry.general) if is_free else self

    def without_options(self) -> "NamedSolver":
        return NamedSolver(replace(self.choice, options={}), self._interface) if self.choice.options else self

    @property
    def identity(self) -> tuple[Any, ...]:
        """Changes if the executable or an option does."""
        chosen = self.name, type(self._solver), repr(self.choice.options)
        if not self._is_executable:
            return chosen
        stat = os.stat(self._solver.executable())
        return *chosen, self._solver.executable(), stat.st_mtime_ns, stat.st_size

    @property
    def version(self) -> str | None:
        """An executable states it as it runs."""
        if self._is_executable:
            return next(iter(re.findall(r"\d+\.\d+\.\d+", self.output)), None)
        return ".".join(map(str, (self._solver.version() or ())[:3])) or None

    def solve(self, block: Any, variables: list[Any], limits: Limits = UNLIMITED) -> Outcome:
        """The block is left as it is: loading a solution would leave suffixes on it.

        A variable that the solver does not mention keeps its value. The bound is as Pyomo reports it, and the
        message is Pyomo's word for how the solve ended.
        """
        self._exit_status, self.output = 0, ""
        if not limits.seconds_left:
            return Outcome("stopped")
        try:
            with self._quietly(limits), _with_solutions(block):
                results = self._results(block, limits)
                symbols = _symbols(results, block)
            status = _STATUS.get(ending := str(results.solver.termination_condition), "failed")
            values = _values(results, symbols) if len(results.solution) or status == "solved" else None
            points = [] if values is None else [np.array([values.get(id(v), v.value) for v in variables], dtype=float)]
            bound = results.problem.lower_bound
            call = Outcome(status, points, float(bound) if isinstance(bound, Real) else -math.inf, message=ending)
        except Exception as error:  # Every interface has its own errors; all mean "no reply from here".
            call = Outcome("failed", message=f"{type(error).__name__}: {_brief(str(error), start=True)}")
            if not self._is_executable:
                # An interface that keeps the model between solves may hold half of it now, and would solve that.
                self._open()
        if self.output:
            limits.log.line(self.output)
        if clock.seconds_left() <= 0:
            return Outcome("stopped")
        if call.status == "failed" and (self.output or self._exit_status):
            ending = f"exit status {self._exit_status}, with" if self._exit_status else f"{call.message}, after"
            return call._replace(message=f"{ending} {_brief(self.output) or 'no output'}")
        return call

    def refusal(self, failed: Outcome, what: str, remedy: str) -> SolverUnavailableError | None:
        """The error to raise, if no other values in the same problem would do better."""
        if failed.status != "failed" or self._is_executable:
            return None
        if is_licensed := _LICENCE.search(said := failed.message or ""):
            remedy = f"Get a licence for this size, or {remedy[0].lower()}{remedy[1:]}"
        text = f"The solver {shown(self.name)} cannot take {what}. It said: {said.rstrip('.')}. {remedy}"
        return SolverUnavailableError(text) if is_licensed or _WRONG_KIND.search(said) else None

    def _results(self, block: Any, limits: Limits) -> Any:
        solver, keys, seconds, arguments = self._solver, self.entry.keys, limits.seconds_left, dict[str, Any]()
        # The plain AMPL interface takes no solver's own names for options.
        keys = Keys() if solver.options.get("solver") else keys
        ours: dict[Any, Any] = {**self.entry.options, keys.threads: self.choice.threads, keys.gap: limits.gap or None}
        if seconds < math.inf:
            (ours if keys.seconds else arguments)[keys.seconds or "timelimit"] = max(seconds, 1e-3)
        theirs = {key.lower() for key in self.choice.options}
        options = {key: value for key, value in ours.items() if key and value is not None and key.lower() not in theirs}
        before = dict(solver.options.items())
        if isinstance(solver, PersistentSolver):
            solver.set_instance(block)
        try:
            # An AMPL-style solver keeps its own name among its options.
            _set_options(
                solver, {**options, **self.choice.options} | {k: before[k] for k in before.keys() & {"solver"}}
            )
            return solver.solve(
                block, load_solutions=False, tee=bool(limits.log) and not self._is_executable, **arguments
            )
        finally:
            # The object may be the user's.
            _set_options(solver, before)

    @contextmanager
    def _quietly(self, limits: Limits) -> Iterator[None]:
        with ExitStack() as undo, warnings.catch_warnings(action="ignore"):
            undo.enter_context(LoggingIntercept(level=logging.CRITICAL))
            if not self._is_executable:
                log = limits.log
                undo.enter_context(log.capturing() if log else capture_output(io.StringIO(), capture_fd=True))
            yield

    def _execute(self, command: Any) -> tuple[int, str]:
        left, threads = clock.seconds_left(), self.choice.threads
        most = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], str(threads))
        with subprocess.Popen(
            command.cmd, env={**(command.env or os.environ), **(most if threads else {})}, cwd=command.get("cwd"),
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace",
            start_new_session=True,
        ) as process:  # fmt: skip
            try:
                output, _ = process.communicate(command.get("script"), timeout=left if left < math.inf else None)
            except BaseException:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL) if hasattr(os, "killpg") else process.kill()
                raise
        self._solver._last_solve_time = 0.0
        self._exit_status, self.output = process.returncode, output
        return process.returncode, output


def _set_options(solver: Any, options: dict[str, Any]) -> None:
    for key in [*solver.options.keys()]:
        del solver.options[key]
    for key, value in options.items():
        solver.options[key] = value


def _brief(text: str, start: bool = False) -> str:
    words = " ".join(text.split())
    return words[:_MOST_ERROR_TEXT] if start else words[-_MOST_ERROR_TEXT:]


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
    if (symbols := getattr(results, "_smap", None)) is None:
        symbols = block.solutions.symbol_map.pop(getattr(results, "_smap_id", None), None)
    return {} if symbols is None else symbols.bySymbol


def _values(results: Any, symbols: dict[str, Any]) -> dict[int, float]:
    return {id(symbols[key]): entry["Value"] for key, entry in results.solution(0).variable.items() if key in symbols}
