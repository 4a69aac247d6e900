"""Points at which an integer follower jumps to another reply, so that the leader can only come near their value."""

import numpy as np

from stackelberg.solvers.certify.answers import Answer, Candidate
from stackelberg.solvers.certify.checker import Checker
from stackelberg.solvers.certify.tolerances import NO_GAIN
from stackelberg.solvers.problem.scales import least_size

# Shares of the follower's objective, of a decision, and of the leader's objective.
_CLEARLY, _BESIDE, _NEAR = 1e-3, 1e-2, 0.1


def is_edge(checker: Checker, claim: Candidate) -> bool:
    """Whether an integer follower clearly refuses the claimed reply, so that rounding is not to blame."""
    for k, (player, own) in enumerate(zip(checker.problem.followers, checker.problem.slices, strict=True)):
        if player.integer.any():
            given = checker.problem.given(k, claim.x, claim.y)
            best, claimed = checker.survey(k, given, claim.y[own]).best, player.measure_one(claim.y[own], given)[0]
            if claimed - best.value > _CLEARLY * (abs(claimed) + least_size(player, best.y, given)):
                return True
    return False


def falls_just_short(answer: Answer, edge: Candidate) -> bool:
    is_beside = np.allclose(answer.candidate.x, edge.x, rtol=_BESIDE, atol=_BESIDE)
    return is_beside and NO_GAIN < (answer.candidate.cost - edge.cost) / answer.size < _NEAR
