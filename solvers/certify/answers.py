"""A point as a search claims it, and as the check has confirmed it."""

from dataclasses import dataclass
from functools import cached_property

from stackelberg.base.arrays import Array
from stackelberg.solvers.problem.players import Player
from stackelberg.solvers.problem.scales import least_size
from stackelberg.solvers.results import Evidence

from .tolerances import CONSTANT_SHARE, FEASIBLE, NO_GAIN, SAFELY_FEASIBLE, SOLVE_NOISE


@dataclass(frozen=True)
class Candidate:
    """`cost` is the leader's objective, signed so that lower is better."""

    x: Array
    y: Array
    cost: float
    violation: float

    @classmethod
    def measured(cls, leader: Player, x: Array, y: Array) -> "Candidate":
        return cls(x, y, *leader.measure_one(x, y))

    @property
    def rank(self) -> tuple[float, float]:
        """Feasible candidates sort first, by cost, and the others by violation."""
        return max(self.violation, SAFELY_FEASIBLE), self.cost

    def gains_on(self, other: "Candidate") -> bool:
        """Whether the leader is better off by more than the noise of a solve."""
        return self.cost < other.cost - SOLVE_NOISE * abs(other.cost) - NO_GAIN


@dataclass(frozen=True)
class Answer:
    """`ambiguous` says that a follower had several local optima, or a tie that mattered to the leader.

    `unique` says that there is no other best reply that the leader would feel, and `favourite` that it prefers none.
    """

    leader: Player
    candidate: Candidate
    evidence: Evidence
    ambiguous: bool
    unique: bool
    favourite: bool

    @property
    def feasible(self) -> bool:
        return self.evidence.largest_violation <= FEASIBLE

    @cached_property
    def least_size(self) -> float:
        return least_size(self.leader, self.candidate.x, self.candidate.y, all_move=True)

    @property
    def size(self) -> float:
        """What a gap or a loss is a share of. A constant in the objective never raises it."""
        goal, cost = self.leader.goal, abs(self.candidate.cost)
        whole = abs(goal.stated(self.candidate.cost)) / goal.unit
        rest = cost / CONSTANT_SHARE if whole > CONSTANT_SHARE**2 * cost else cost
        return max(min(whole, max(rest, CONSTANT_SHARE * self.least_size)), self.least_size)
