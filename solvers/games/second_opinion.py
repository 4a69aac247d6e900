"""Have a named solver repeat a reply that was found without it."""

import numpy as np

from stackelberg.models.evaluation import evaluate
from stackelberg.models.parts import Parts
from stackelberg.solvers.backends.catalogue import IN_PROCESS
from stackelberg.solvers.backends.trials import working_solver
from stackelberg.solvers.certify.tolerances import ACCURACY, CLEARLY_BROKEN
from stackelberg.solvers.problem.compiling import compiled
from stackelberg.solvers.replies.choosing import Wishes, followers_of

# How far from the reply the solver starts. A solver that stays there must fail the comparison.
_OFFSETS = (0.3, -0.3, 0.1)
_SAME_VALUE = 1e-6


def require(solver: str) -> None:
    if solver != IN_PROCESS:
        working_solver(solver)


def doubts(parts: Parts, solver: str) -> list[str]:
    """A warning, if the solver cannot find the reply that is loaded in the model from elsewhere."""
    problem, source = compiled(parts, "all")
    (follower,) = followers_of(problem, source, Wishes("nlp", solver, ACCURACY))
    player, engine = follower.player, follower.engine
    x, y = np.split(np.array(list(map(evaluate, source.variables))), [problem.leader.size])
    for offset in _OFFSETS:
        is_outside = (y + offset > player.upper) | (y + offset < player.lower)
        found, status = engine.solve(x, np.where(is_outside, y - offset, y + offset))
        (value, reached), (_, violation) = player.measure(np.array([y, found.clip(player.lower, player.upper)]), x)
        if status == "solved" and violation <= CLEARLY_BROKEN and np.isclose(reached, value, _SAME_VALUE, 0):
            return []
    said = f" It last said: {engine.last_error}." if engine.last_error else ""
    doubt = f"The solver {solver} did not reproduce the follower's reply, which was checked in closed form instead."
    return [doubt + said]
