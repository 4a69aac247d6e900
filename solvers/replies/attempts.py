"""Where solves of a follower ended, and which reply they support."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from stackelberg.base.arrays import Array, Mask
from stackelberg.solvers.backends.outcome import Accuracy

Outcome = Literal["strict", "flat", "rough", "unsettled", "saddle", "infeasible", "unbounded", "failed", "restless"]
Halt = Callable[[], bool]
# As shares of their size: replies nearer than the first are identical, and beyond the second are distinct.
_IDENTICAL, _DISTINCT = 1e-7, 1e-3


@dataclass(frozen=True)
class Attempt:
    """Where one solve ended. `value` is the minimised objective, and infinite unless `y` is feasible."""

    y: Array
    value: float
    outcome: Outcome
    multipliers: Array | None = None
    adrift: Mask | None = None

    @property
    def solved(self) -> bool:
        return self.outcome in ("strict", "flat")

    @property
    def escaped(self) -> bool:
        """Unbounded, with a feasible point to show for it."""
        return self.outcome == "unbounded" and self.value < np.inf


def settle(attempts: Sequence[Attempt], accuracy: Accuracy, spread: float = 1.0) -> Attempt:
    """The reply that several attempts support, or the most telling failure.

    No optimum stands if any attempt passed through a better feasible point. Where the optimality
    conditions cannot speak, as at a cusp, two attempts must agree.
    """
    lowest = min(attempt.value for attempt in attempts)
    runaway = [a for a in attempts if a.outcome == "unbounded"]
    if runaway and (np.isinf(lowest) or any(a.value <= lowest for a in runaway)):
        return runaway[0]
    if np.isinf(lowest):
        return next((a for a in attempts if a.outcome == "infeasible"), attempts[0])
    ceiling = lowest + 10 * accuracy.tie_at(lowest, spread)
    best = sorted((a for a in attempts if a.value <= ceiling), key=lambda a: a.value)
    for attempt in best:
        if attempt.solved:
            return attempt
    if any(a.outcome == "rough" for a in best) or sum(a.outcome == "unsettled" for a in best) > 1:
        return Attempt(best[0].y, lowest, "flat")
    return Attempt(best[0].y, lowest, "failed")


@dataclass(frozen=True)
class Survey:
    """`best` is the reply, or the failure. `tolerance` is the difference in value that counts as none."""

    best: Attempt
    attempts: list[Attempt]
    tolerance: float
    widest: float = np.inf

    def slack(self, leniency: float) -> float:
        """That many times the tolerance, or the `widest` that it may become."""
        return min(leniency * self.tolerance, max(self.widest, self.tolerance))

    def ties(self, leniency: float = 1.0) -> list[Attempt]:
        ceiling = self.best.value + self.slack(leniency)
        return [attempt for attempt in self.attempts if attempt.solved and attempt.value <= ceiling] or [self.best]

    @property
    def multimodal(self) -> bool:
        worse = (a for a in self.attempts if a.outcome == "strict" and a.value > self.best.value + self.tolerance)
        return any(_distance(a.y, self.best.y) > _DISTINCT for a in worse)

    def has_found(self, y: Array | None) -> bool:
        return y is not None and any(_distance(y, tie.y) <= _IDENTICAL for tie in self.ties())

    def corrects(self, y: Array, is_convex: bool) -> bool:
        """Whether `y` is a loose copy of an isolated optimum, rather than a true tie with it."""
        furthest = np.inf if is_convex else _DISTINCT
        return any(tie.outcome == "strict" and _IDENTICAL < _distance(y, tie.y) < furthest for tie in self.ties())


def _distance(a: Array, b: Array) -> float:
    return float((np.abs(a - b) / (np.abs(b) + 1)).max())
