"""Have a named solver repeat a reply that was found without it."""

import numpy as np

from stackelberg.models.evaluation import evaluate
from stackelberg.models.parts import Parts
from stackelberg.models.rows import FEASIBILITY_TOLERANCE

from .catalogue import IN_PROCESS
from .followers.engines import engine_for
from .followers.trials import working_solver
from .symbolic.problem import Problem

# How far from the reply the solver starts. A solver that stays there must fail the comparison.
_OFFSETS = (0.3, -0.3, 0.1)
_SAME_VALUE = 1e-6


def require(solver: str) -> None:
    if solver != IN_PROCESS:
        working_solver(solver)


def doubts(parts: Parts, solver: str) -> list[str]:
    """A warning, if the solver cannot find the reply that is loaded in the model from elsewhere."""
    problem = Problem(parts)
    (program,) = problem.followers
    x, y = (np.array([evaluate(v) for v in player.level.variables]) for player in (problem.leader, program))
    engine, (value,) = engine_for(problem, problem.players[1], solver), program.measure(y[None], x[None])[0]
    for offset in _OFFSETS:
        start = y + offset
        start = np.where((start > program.upper) | (start < program.lower), y - offset, start)
        found, status = engine.solve(x, start)
        found = found.clip(program.lower, program.upper)
        (reached,), (violation,) = program.measure(found[None], x[None])
        if (
            status == "solved"
            and violation <= 100 * FEASIBILITY_TOLERANCE
            and np.isclose(reached, value, _SAME_VALUE, 0)
        ):
            return []
    said = f" It last said: {engine.last_error}." if engine.last_error else ""
    return [
        f"The solver {solver} did not reproduce the follower's reply, which was checked in closed form instead.{said}"
    ]
