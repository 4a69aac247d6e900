"""Whether a follower's KKT conditions hold at its best replies, and nowhere else."""

from dataclasses import replace

import numpy as np

from stackelberg.models.errors import ModelError
from stackelberg.solvers.backends.outcome import Limits
from stackelberg.solvers.backends.table import SCIP
from stackelberg.solvers.problem.classes import INTEGER
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.reductions.kkt import kkt

_EFFORT = Limits(seconds=20.0, nodes=20_000)


def require_exact(problem: Problem) -> None:
    for k, follower in enumerate(problem.followers):
        if reason := None if follower.conditions_suffice else _obstacle(problem, k):
            raise ModelError(
                f"There is no exact single-level model. {follower.name} {reason}. solve takes the problem as it is."
            )


def _obstacle(problem: Problem, k: int) -> str | None:
    follower = problem.followers[k]
    if follower.kind == INTEGER:
        return "has integer variables or other discrete choices, and so no optimality conditions"
    if not follower.is_convex:
        return "is not convex, as far as its form shows, so its KKT conditions also hold at replies that are not best"
    if not follower.lifted.program.properties.smooth:
        return "has a function with no derivative somewhere, as a root has at 0. A bound that keeps it away may help"
    if not (follower.pricing or _is_qualified(problem, k)):
        return (
            "has curved constraints that may leave it no interior at some decision, where a best reply need not have "
            "multipliers. Tighter bounds on the decisions may help"
        )
    return None


def _is_qualified(problem: Problem, k: int) -> bool:
    """Fritz John's conditions hold at every best reply. They are KKT's unless the objective can have no weight."""
    known = kkt(problem, {k: problem.followers[k].continuous_part})
    program, weight = known.with_pairs().program, known.followers[0].weight
    program = replace(program, objective={}, upper=np.where(np.arange(program.size) == weight, 0.0, program.upper))
    return weight is None or (SCIP.accepts(program) and SCIP.open(program).solve(None, _EFFORT).status == "infeasible")
