"""Which engine answers for a follower."""

from typing import NamedTuple

from stackelberg.solvers.backends.catalogue import IN_PROCESS
from stackelberg.solvers.backends.outcome import Accuracy
from stackelberg.solvers.backends.table import SCIP
from stackelberg.solvers.backends.trials import failure, integer, working_solver
from stackelberg.solvers.errors import OptionError
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.problem.source import Source
from stackelberg.solvers.solver_choice import SolverChoice

from .engines import Engine, IntegerEngine, LinearEngine, LocalEngine
from .in_place import InPlaceEngine
from .local import Follower


class Wishes(NamedTuple):
    """The user's `replies` and `solver`, and the accuracy that the check will ask for."""

    replies: str
    solver: SolverChoice | None
    accuracy: Accuracy

    @property
    def external(self) -> SolverChoice | None:
        """The solver, if it runs through Pyomo."""
        return None if self.solver is None or self.solver.is_built_in(IN_PROCESS) else self.solver


def require_working(solver: SolverChoice) -> None:
    if not solver.is_built_in(IN_PROCESS):
        working_solver(solver)
    elif solver.options:
        from stackelberg.solvers.backends import ipopt  # noqa: PLC0415  (a linear model must not load CasADi)

        ipopt.check_options(solver)


def followers_of(problem: Problem, source: Source | None, wishes: Wishes) -> list[Follower]:
    """Only an external solver needs the `source`."""
    if wishes.solver:
        require_working(wishes.solver)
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
    if player.integer.any() and (not wishes.external or failure(working_solver(solver), integer)):
        assert source
        name = source.players[k + 1].level.variables[int(player.integer.argmax())].name
        remedy = (
            "Name no solver, or one" if solver.is_named else "The options are for that solver. Drop them, or name one"
        )
        raise OptionError(
            f"The follower's variable '{name}' is integer, and {solver.name} would treat it as continuous. "
            f"{remedy} that takes integers, such as solver='highs', 'scip' or 'gurobi'."
        )
    return InPlaceEngine(problem, source, k, solver) if wishes.external and source else LocalEngine(player, solver)
