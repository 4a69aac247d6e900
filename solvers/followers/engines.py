"""One local solve of one follower's problem, by Ipopt in process or by a Pyomo solver."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np
from pyomo.common.log import LoggingIntercept
from pyomo.opt import TerminationCondition

from stackelberg.instances.fields import Array

from ..errors import OptionError
from ..symbolic.ipopt import Ipopt, Status
from ..symbolic.problem import Problem, Program
from ..symbolic.state import assign, restored
from .catalogue import IN_PROCESS, pyomo_solver

_STATUS: dict[Any, Status] = {
    TerminationCondition.optimal: "solved",
    TerminationCondition.locallyOptimal: "solved",
    TerminationCondition.globallyOptimal: "solved",
    TerminationCondition.infeasible: "infeasible",
    TerminationCondition.unbounded: "unbounded",
}


class Engine(Protocol):
    last_error: str | None

    def solve(self, x: Array, start: Array) -> tuple[Array, Status]: ...


class IpoptEngine:
    last_error: str | None = None

    def __init__(self, program: Program) -> None:
        self._program = program
        self._ipopt = Ipopt(
            program.variables, program.given, *program.rounded, program.equality,
            widths=program.widths, rounding=program.rounding,
        )  # fmt: skip

    def solve(self, x: Array, start: Array) -> tuple[Array, Status]:
        return self._ipopt.solve(start, x, self._program.lower, self._program.upper)


class PyomoEngine:
    """Changes the leader's values in the user's model, and solves the follower's block in place."""

    def __init__(self, problem: Problem, program: Program, solver: str) -> None:
        self._solver = pyomo_solver(solver)
        self._decisions = problem.leader.level.variables
        self.program = program
        self.last_error: str | None = None

    def solve(self, x: Array, start: Array) -> tuple[Array, Status]:
        with self.facing(x):
            return self.solve_block(start)

    @contextmanager
    def facing(self, x: Array) -> Iterator[None]:
        with restored([*self._decisions, *self.program.level.variables]):
            assign(self._decisions, x)
            for decision in self._decisions:
                if decision.is_variable_type():
                    decision.fixed = True
            yield

    def solve_block(self, start: Array) -> tuple[Array, Status]:
        level = self.program.level
        assign(level.variables, start)
        try:
            with LoggingIntercept(level=logging.CRITICAL):
                results = self._solver.solve(level.block, load_solutions=False)
                status = _STATUS.get(results.solver.termination_condition, "failed")
                if status == "solved":
                    point = self._read(results, start)
        except Exception as error:  # Every interface has its own errors; all mean "no reply from this start".
            self.last_error = f"{type(error).__name__}: {error}"
            return start, "failed"
        if status != "solved":
            self.last_error = str(results.solver.termination_condition)
            return start, status
        point = np.where(self.program.integer, point.round(), point)
        return np.clip(point, self.program.lower, self.program.upper), status

    def _read(self, results: Any, start: Array) -> Array:
        """Read the values from the results: loading them would leave solutions and suffixes on the block."""
        symbols = results._smap.bySymbol
        found = {id(symbols[k]): entry["Value"] for k, entry in results.solution(0).variable.items() if k in symbols}
        variables = self.program.level.variables
        return np.array([found.get(id(v), given) for v, given in zip(variables, start, strict=True)], dtype=float)


def engine_for(problem: Problem, program: Program, solver: str) -> Engine:
    relaxes = solver in (IN_PROCESS, "idaes", "pounce") or solver.endswith(("ipopt", "pounce"))
    if relaxes and program.integer.any():
        name = program.level.variables[int(program.integer.argmax())].name
        raise OptionError(
            f"The follower's variable '{name}' is integer, and {solver} would treat it as continuous. "
            "Name a solver that takes integers, such as solver='highs'."
        )
    return IpoptEngine(program) if solver == IN_PROCESS else PyomoEngine(problem, program, solver)
