"""Points at which an integer follower jumps to another reply, so that the leader can only come near their value."""

import numpy as np

from stackelberg.solvers.scoring import Candidate
from stackelberg.solvers.symbolic.scales import least_size
from stackelberg.solvers.workbench import Workbench

# Shares of the follower's objective, of a decision, and of the leader's objective.
_CLEARLY, _BESIDE, _NOISE, _NEAR = 1e-3, 1e-2, 1e-9, 0.1


class Edges:
    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self._latest: Candidate | None = None

    def note(self, claim: Candidate) -> bool:
        """Says whether an integer follower clearly refuses the claimed reply, so that rounding is not to blame."""
        problem = self._bench.problem
        for k, (program, own) in enumerate(zip(problem.followers, problem.slices, strict=True)):
            if program.integer.any():
                given = problem.given(k, claim.x, claim.y)
                best = self._bench.checker.surveyor.recent_survey(k, given, claim.y[own]).best
                (claimed,), _ = program.measure(claim.y[None, own], given[None])
                if claimed - best.value > _CLEARLY * (abs(claimed) + least_size(program, best.y, given)):
                    self._latest = claim
                    return True
        return False

    def lie_beside(self, best: Candidate, size: float) -> bool:
        """Whether this point falls just short of one."""
        edge = self._latest
        if edge is None or not np.allclose(best.x, edge.x, rtol=_BESIDE, atol=_BESIDE):
            return False
        return _NOISE * size < best.cost - edge.cost < _NEAR * size
