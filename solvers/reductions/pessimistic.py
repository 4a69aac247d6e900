"""Among a linear follower's best replies, the one that is worst for the leader meets optimality conditions too."""

import numpy as np

from stackelberg.models.forms import expanded, normalised, number, variable
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.problem.program import Draft, Program

from .joint import joint_follower
from .kkt import require_complementary, stationarity


def with_worst_ties(problem: Problem, relaxation: Program) -> Program | None:
    """The relaxation, with those conditions. None unless the followers are linear, and the leader smooth in them.

    The best replies are those that meet the rows and cost no more than the optimum, so that cost gets a multiplier.
    """
    if not (problem.has_plain_linear_followers and problem.in_replies.properties.smooth):
        return None
    draft, follower = Draft(relaxation), joint_follower(problem).program.expanded.with_bound_rows
    forms = [*map(normalised, [problem.leader.program.expanded.objective, *follower.forms])]
    weights = [draft.variable(-np.inf if equal else 0.0) for equal in (False, *follower.equality)]
    slopes = stationarity(forms, [number(-1), *map(variable, weights)], np.flatnonzero(follower.own))
    draft.require_all(expanded(slopes), [True] * len(slopes))
    pairs = zip(forms[2:], weights[1:], follower.equality, strict=True)
    require_complementary(draft, [(row, weight) for row, weight, equal in pairs if not equal])
    return draft.finished()
