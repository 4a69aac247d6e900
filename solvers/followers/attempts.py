"""Where a solve of a follower ended, and which reply several solves support."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from stackelberg.base.arrays import Array, Mask

Outcome = Literal["strict", "flat", "rough", "unsettled", "saddle", "infeasible", "unbounded", "failed", "restless"]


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


def tie_tolerance(value: float, spread: float = 1.0) -> float:
    """Values closer than this are equal to the accuracy of a solve. `spread` is how much the objective varies."""
    return 1e-9 * (abs(value) + min(spread, 1.0)) if np.isfinite(value) else 0.0


def settle(attempts: Sequence[Attempt], spread: float = 1.0) -> Attempt:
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
    best = sorted(
        (a for a in attempts if a.value <= lowest + 10 * tie_tolerance(lowest, spread)), key=lambda a: a.value
    )
    for attempt in best:
        if attempt.solved:
            return attempt
    if any(a.outcome == "rough" for a in best) or sum(a.outcome == "unsettled" for a in best) > 1:
        return Attempt(best[0].y, lowest, "flat")
    return Attempt(best[0].y, lowest, "failed")
