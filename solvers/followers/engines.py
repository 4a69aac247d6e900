"""One local solve of one follower's problem, by Ipopt in process or by a Pyomo solver."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.solvers.catalogue import IN_PROCESS, SOLVERS
from stackelberg.solvers.errors import OptionError
from stackelberg.solvers.symbolic.classes import Player
from stackelberg.solvers.symbolic.ipopt import Ipopt, Status
from stackelberg.solvers.symbolic.problem import Problem
from stackelberg.solvers.symbolic.program import Program
from stackelberg.solvers.symbolic.state import assign, restored

from .integers import IntegerEngine
from .restating import restated
from .trials import failure, integer, working_solver

# A value this near a whole number is one. Any other shows that the solver relaxed it.
_WHOLE = 1e-4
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
    """Changes the leader's `decisions` in the user's model, and solves `block` for `variables` in place.

    The first of `programs` gives the objective. All give constraints.
    """

    def __init__(
        self, decisions: list[Any], block: Any, variables: list[Any], solver: str, programs: Sequence[Program]
    ) -> None:
        self._solver, self._programs = working_solver(solver), programs
        self._decisions, self._block, self._variables = decisions, block, variables
        self._integer = np.array([variable.is_integer() for variable in variables])
        self.last_error: str | None = None

    def solve(self, x: Array, start: Array, warm: bool = False, ceilings: Sequence[float] = ()) -> tuple[Array, Status]:
        """`ceilings` limit the objectives of the programs after the first."""
        with restored([*self._decisions, *self._variables]), restated(self._block, self._programs, ceilings):
            assign(self._decisions, x)
            assign(self._variables, start)
            for decision in self._decisions:
                if decision.is_variable_type():
                    decision.fixed = True
            call = self._solver.solve(self._block)
        if call.status != "solved":
            self.last_error = call.error
            return start, call.status
        point = np.array(
            [call.values.get(id(v), given) for v, given in zip(self._variables, start, strict=True)], float
        )
        answered = np.array([id(variable) in call.values for variable in self._variables])
        if (np.abs(point - point.round()) > _WHOLE)[self._integer & answered].any():
            self.last_error = "fractional values for integer variables"
            return start, "failed"
        return np.where(self._integer, point.round(), point), "solved"


def engine_for(problem: Problem, player: Player, solver: str | None) -> Engine:
    program = player.program
    if program.integer.any() and solver is None:
        if player.is_linear or player.stated.suits_scip:
            return IntegerEngine(player)
        raise OptionError(
            f"{program.level.name} has integer variables, and a function that SCIP does not have, such as Expr_if or "
            "atan. Write it without that function, or name a solver that takes both, such as solver='bonmin'."
        )
    solver = solver or IN_PROCESS
    if program.integer.any() and (solver == IN_PROCESS or failure(working_solver(solver), integer)):
        name = program.level.variables[int(program.integer.argmax())].name
        able = [entry.name for entry in SOLVERS.values() if entry.integers and entry.proves]
        raise OptionError(
            f"The follower's variable '{name}' is integer, and {solver} would treat it as continuous. "
            f"Name no solver, or one that takes integers, such as solver={' or '.join(map(repr, able))}."
        )
    if solver == IN_PROCESS:
        return IpoptEngine(program, any(v in problem.structure.guesses for v in program.level.variables))
    level = program.level
    return PyomoEngine(
        [*problem.leader.level.variables, *level.rivals], level.block, level.variables, solver, [program]
    )
