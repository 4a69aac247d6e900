"""What several solves of one follower, at one decision of the leader, have found."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stackelberg.base.arrays import Array

from .attempts import Attempt

# As shares of their size: replies nearer than the first are identical, and beyond the second are distinct.
_IDENTICAL, _DISTINCT = 1e-7, 1e-3


@dataclass(frozen=True)
class Survey:
    """`best` is the reply, or the failure. `tolerance` is the difference in value that counts as none."""

    best: Attempt
    attempts: list[Attempt]
    tolerance: float

    def ties(self, leniency: float = 1.0) -> list[Attempt]:
        ceiling = self.best.value + leniency * self.tolerance
        return [attempt for attempt in self.attempts if attempt.solved and attempt.value <= ceiling] or [self.best]

    @property
    def multimodal(self) -> bool:
        worse = (a for a in self.attempts if a.outcome == "strict" and a.value > self.best.value + self.tolerance)
        return any(_distance(a.y, self.best.y) > _DISTINCT for a in worse)

    def corrects(self, y: Array) -> bool:
        """Whether `y` is a loose copy of an isolated optimum, rather than a true tie with it."""
        return any(tie.outcome == "strict" and _IDENTICAL < _distance(y, tie.y) < _DISTINCT for tie in self.ties())


class Certificate(NamedTuple):
    """Whether a survey's reply is proven best, and any points that look better."""

    proven: bool
    better: list[Array]


def _distance(a: Array, b: Array) -> float:
    return float((np.abs(a - b) / (np.abs(b) + 1)).max())
