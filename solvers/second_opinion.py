"""Have a named solver repeat a reply that was found without it."""

import numpy as np
import pyomo.environ as pyo

from stackelberg.models.bilevel import Bilevel

from .catalogue import IN_PROCESS
from .followers.engines import engine_for
from .followers.external import pyomo_solver
from .followers.nlp import NlpFollower
from .symbolic.problem import Problem


def require(solver: str) -> None:
    if solver != IN_PROCESS:
        pyomo_solver(solver)


def doubts(bilevel: Bilevel, solver: str) -> list[str]:
    """A warning, if the solver cannot repeat the reply that is loaded in the model."""
    problem = Problem(bilevel.parts)
    (program,) = problem.followers
    x, y = (np.array([pyo.value(v) for v in player.level.variables], float) for player in (problem.leader, program))
    attempt = NlpFollower(program, engine_for(problem, program, solver)).reply(x)
    if attempt.solved and np.isclose(attempt.value, program.measure(y[None], x[None])[0][0], rtol=1e-6):
        return []
    return [f"The solver {solver} did not reproduce the follower's reply, which was checked in closed form instead."]
