"""Have a named solver repeat a reply that was found without it."""

import numpy as np

from stackelberg.base.log import Log
from stackelberg.models.evaluation import evaluate
from stackelberg.models.parts import Parts
from stackelberg.solvers.backends.versions import reply_solver_version
from stackelberg.solvers.certify.tolerances import ACCURACY, CLEARLY_BROKEN
from stackelberg.solvers.problem.compiling import compiled
from stackelberg.solvers.replies.choosing import Wishes, followers_of, require_working
from stackelberg.solvers.solver_choice import SolverChoice

# How far from the reply the solver starts. A solver that stays there must fail the comparison.
_OFFSETS = (0.3, -0.3, 0.1)
_SAME_VALUE = 1e-6


def require(solver: SolverChoice) -> str | None:
    """It gives the version."""
    require_working(solver)
    return reply_solver_version(solver)


def doubts(parts: Parts, solver: SolverChoice, log: Log) -> list[str]:
    """A warning, if the solver cannot find the reply that is loaded in the model from elsewhere."""
    problem, source = compiled(parts, "all")
    (follower,) = followers_of(problem, source, Wishes("nlp", solver, ACCURACY))
    player, engine = follower.player, follower.engine
    x, y = np.split(np.array(list(map(evaluate, source.variables))), [problem.leader.size])
    starts = [np.where((y + by > player.upper) | (y + by < player.lower), y - by, y + by) for by in _OFFSETS]
    if log:
        log.line(f"\n{player.name} replies to the final decision:")
        engine.show(x, starts[0], log)
    for start in starts:
        found, status = engine.solve(x, start)
        (value, reached), (_, violation) = player.measure(np.array([y, found.clip(player.lower, player.upper)]), x)
        if status == "solved" and violation <= CLEARLY_BROKEN and np.isclose(reached, value, _SAME_VALUE, 0):
            return []
    said = f" It last said: {engine.last_error}." if engine.last_error else ""
    doubt = (
        f"The solver {solver.name} did not reproduce the follower's reply, which was checked in closed form instead."
    )
    return [doubt + said]
