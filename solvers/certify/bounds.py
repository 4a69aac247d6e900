"""Whether a bound that a proof proposes stands, and how far it is from an answer."""

import math
from dataclasses import replace
from typing import NamedTuple

from stackelberg.solvers.results import Proof

from .answers import Answer
from .tolerances import BOUND_NOISE, NEAREST_BOUND, SOLVE_NOISE

_RESCALE = "Tighten the variables' bounds, or rescale them to about 1."


class Bound(NamedTuple):
    """A lower one, on the leader's cost. The solver worked in this `unit`, and towards this `wanted` gap."""

    value: float
    unit: float
    wanted: float

    def slack(self, answer: Answer) -> float:
        return max(self.wanted, SOLVE_NOISE) * answer.size

    def excludes(self, answer: Answer) -> bool:
        """Whether it passes a checked point by more than a solver's tolerance can explain."""
        return self.value > answer.candidate.cost + self.slack(answer) + BOUND_NOISE * self.unit

    def gap(self, answer: Answer | None) -> float:
        if answer is None or self.excludes(answer):
            return math.inf
        return max(answer.candidate.cost - self.value, 0) / answer.size

    def closes(self, answer: Answer | None) -> bool:
        """With room for the last check to move the answer."""
        return self.gap(answer) <= self.wanted / 2


def with_bound(proof: Proof, bound: Bound, answer: Answer, broke_down: bool, solver: str = "SCIP") -> Proof:
    """In the user's own terms, if it stands."""
    if bound.excludes(answer):
        doubt = f"{solver}'s bound excludes a point that passed the check, so rounding has spoilt one of the two"
        return replace(proof, doubt=f"The proof is withdrawn: {doubt}. {_RESCALE}", unattained=False)
    if broke_down and not bound.closes(answer):
        doubt = f"{solver}'s arithmetic broke down, so the bounds from those runs are withdrawn"
        proof = replace(proof, doubt=f"{doubt}. {_RESCALE}")
    if bound.value == -math.inf:
        return replace(proof, unattained=False)
    goal, cost = answer.leader.goal, answer.candidate.cost
    proof = replace(proof, is_at_tolerance=cost - bound.value <= NEAREST_BOUND * max(abs(cost), answer.size))
    proof = replace(proof, is_open=bound.gap(answer) > max(bound.wanted, SOLVE_NOISE))
    stated = float(goal.stated(min(bound.value, cost)))
    return replace(proof, bound=stated, minimises=goal.sign > 0, gap_floor=answer.least_size * goal.unit)
