"""A move is best if its player cannot do better alone, once every later level has replied."""

from collections.abc import Sequence
from typing import NamedTuple

from stackelberg.solvers.results import Evidence, Result

from .tolerances import NO_DEVIATION


class Deviation(NamedTuple):
    """What a player `has` at an outcome, and the `best` that a solve of its own problem finds for it.

    `sign` is 1 if it minimises. A player that `is_last` is the follower in that solve, and any other is the leader.
    """

    name: str
    sign: int
    has: float
    best: Result
    is_last: bool

    @property
    def gain(self) -> float:
        """It is 0 if the solve has found no outcome."""
        found = self.best.follower_objective if self.is_last else self.best.leader_objective
        return 0.0 if found is None else max(self.sign * (self.has - found), 0.0)

    @property
    def size(self) -> float:
        return max(abs(self.has), abs(self.has - self.sign * self.gain), self.best.gap_floor, 1e-300)

    @property
    def gap(self) -> float | None:
        """The most that it could gain, as a share, where that is proven."""
        if not self.best.proven:
            return None
        bound = None if self.is_last else self.best.bound
        return (self.gain if bound is None else max(self.sign * (self.has - bound), 0.0)) / self.size

    def is_tempting(self, share: float = NO_DEVIATION) -> bool:
        return self.gain > share * self.size


def evidence_of(violation: float, replies: Sequence[Deviation]) -> Evidence:
    """From the deviations of all but the first movers."""
    starts = sum(each.best.evidence.starts for each in replies if each.best.evidence)
    is_proven = all(each.best.proven and not each.is_tempting() for each in replies)
    return Evidence(violation, max((each.gain for each in replies), default=0.0), starts, is_proven)
