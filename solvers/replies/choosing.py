"""Which engine answers for a follower."""

from typing import NamedTuple

from stackelberg.solvers.backends.catalogue import IN_PROCESS, SOLVERS
from stackelberg.solvers.backends.outcome import Accuracy
from stackelberg.solvers.backends.table import SCIP
from stackelberg.solvers.backends.trials import failure, integer, working_solver
from stackelberg.solvers.errors import OptionError
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.problem.source import Source

from .engines import Engine, IntegerEngine, LinearEngine, LocalEngine
from .in_place import InPlaceEngine
from .local import Follower


class Wishes(NamedTuple):
    """The user's `replies` and `solver`, and the accuracy that the check will ask for."""

    replies: str
    solver: str | None
    accuracy: Accuracy


def followers_of(problem: Problem, source: Source | None, wishes: Wishes) -> list[Follower]:
    """Only a named solver needs the `source`."""
    return [Follower(p, _engine(problem, source, k, wishes), wishes.accuracy) for k, p in enumerate(problem.followers)]


def _engine(problem: Problem, source: Source | None, k: int, wishes: Wishes) -> Engine:
    player, solver = problem.followers[k], wishes.solver
    if solver is None and player.integer.any():
        if player.is_linear or SCIP.accepts(player.program):
            return IntegerEngine(player, wishes.accuracy)
        raise OptionError(
            f"{player.name} has integer variables, and a function that SCIP does not have, such as Expr_if or "
            "atan. Write it without that function, or name a solver that takes both, such as solver='bonmin'."
        )
    if solver is None:
        by_simplex = player.is_linear and wishes.replies != "newton"
        return LinearEngine(player) if by_simplex else LocalEngine(player)
    if player.integer.any() and (solver == IN_PROCESS or failure(working_solver(solver), integer)):
        assert source
        name = source.players[k + 1].level.variables[int(player.integer.argmax())].name
        able = [entry.name for entry in SOLVERS.values() if entry.integers and entry.proves]
        raise OptionError(
            f"The follower's variable '{name}' is integer, and {solver} would treat it as continuous. "
            f"Name no solver, or one that takes integers, such as solver={' or '.join(map(repr, able))}."
        )
    return LocalEngine(player) if solver == IN_PROCESS or source is None else InPlaceEngine(problem, source, k, solver)
