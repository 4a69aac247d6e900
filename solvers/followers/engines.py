"""One local solve of one follower's problem, by Ipopt in process or by a Pyomo solver."""

import logging
from typing import Any, Protocol

import numpy as np
from pyomo.common.log import LoggingIntercept
from pyomo.opt import TerminationCondition

from stackelberg.base.arrays import Array
from stackelberg.solvers.catalogue import IN_PROCESS, SOLVERS, solver_named
from stackelberg.solvers.errors import OptionError
from stackelberg.solvers.symbolic.ipopt import Ipopt, Status
from stackelberg.solvers.symbolic.problem import Problem, Program
from stackelberg.solvers.symbolic.state import assign, restored

from .external import pyomo_solver

_STATUS: dict[Any, Status] = {
    TerminationCondition.optimal: "solved",
    TerminationCondition.locallyOptimal: "solved",
    TerminationCondition.globallyOptimal: "solved",
    TerminationCondition.infeasible: "infeasible",
    TerminationCondition.unbounded: "unbounded",
}
_WARM = {
    "mu_strategy": "monotone",
    "mu_init": 1e-6,
    "bound_push": 1e-8,
    "bound_frac": 1e-8,
    "bound_mult_init_method": "mu-based",
    "max_iter": 80,
}


class Engine(Protocol):
    last_error: str | None

    def solve(self, x: Array, start: Array, warm: bool = False) -> tuple[Array, Status]:
        """`warm` asks the solver to stay close to its start, where it can be asked."""


class IpoptEngine:
    """Where the model's author gives guesses, Ipopt first stays close to its start.

    Its usual opening moves push a start well inside the bounds, which can lose a good one.
    """

    last_error: str | None = None

    def __init__(self, program: Program, guessed: bool) -> None:
        self._program = program
        self._modes = ("warm", "cold") if guessed else ("cold",)
        self._built: dict[str, Ipopt] = {}

    def solve(self, x: Array, start: Array, warm: bool = False) -> tuple[Array, Status]:
        for mode in ("warm",) if warm else self._modes:
            y, status = self._ipopt(mode).solve(start, x, self._program.lower, self._program.upper)
            if status == "solved":
                break
        return y, status

    def _ipopt(self, mode: str) -> Ipopt:
        if mode not in self._built:
            program, options = self._program, {"acceptable_compl_inf_tol": 1e-11} | (_WARM if mode == "warm" else {})
            self._built[mode] = Ipopt(
                program.variables, program.given, *program.rounded, program.equality,
                widths=program.widths, rounding=program.rounding, options=options,
            )  # fmt: skip
        return self._built[mode]


class PyomoEngine:
    """Changes the leader's `decisions` in the user's model, and solves `block` for `variables` in place."""

    def __init__(self, decisions: list[Any], block: Any, variables: list[Any], solver: str) -> None:
        self._solver = pyomo_solver(solver)
        self._decisions, self._block, self._variables = decisions, block, variables
        self._integer = np.array([variable.is_integer() for variable in variables])
        self.last_error: str | None = None

    def solve(self, x: Array, start: Array, warm: bool = False) -> tuple[Array, Status]:
        with restored([*self._decisions, *self._variables]), LoggingIntercept(level=logging.CRITICAL):
            assign(self._decisions, x)
            assign(self._variables, start)
            for decision in self._decisions:
                if decision.is_variable_type():
                    decision.fixed = True
            try:
                results = self._solver.solve(self._block, load_solutions=False)
                status = _STATUS.get(results.solver.termination_condition, "failed")
                if status == "solved":
                    return self._read(results, start), status
                self.last_error = str(results.solver.termination_condition)
            except Exception as error:  # Every interface has its own errors; all mean "no reply from here".
                status, self.last_error = "failed", f"{type(error).__name__}: {error}"
        return start, status

    def _read(self, results: Any, start: Array) -> Array:
        """Read the values from the results: loading them would leave solutions and suffixes on the block."""
        symbols = results._smap.bySymbol
        found = {id(symbols[k]): entry["Value"] for k, entry in results.solution(0).variable.items() if k in symbols}
        point = np.array([found.get(id(v), given) for v, given in zip(self._variables, start, strict=True)], float)
        return np.where(self._integer, point.round(), point)


def engine_for(problem: Problem, program: Program, solver: str) -> Engine:
    if solver_named(solver).integers is False and program.integer.any():
        name = program.level.variables[int(program.integer.argmax())].name
        able = [entry.name for entry in SOLVERS.values() if entry.integers and entry.proves]
        raise OptionError(
            f"The follower's variable '{name}' is integer, and {solver} would treat it as continuous. "
            f"Name a solver that takes integers, such as solver={' or '.join(map(repr, able))}."
        )
    if solver == IN_PROCESS:
        return IpoptEngine(program, any(v in problem.structure.guesses for v in program.level.variables))
    return PyomoEngine(problem.leader.level.variables, program.level.block, program.level.variables, solver)
