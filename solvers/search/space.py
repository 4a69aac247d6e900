"""Where a search may go, where it starts, and what a method is given."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Indices, Mask

from .presets import Preset

# Positive decisions stay where their logarithms and modest powers are finite.
SMALLEST, LARGEST = 1e-100, 1e100
_SECONDS_A_NUMBER = 2e-8


@dataclass(frozen=True)
class Space:
    """`lower` and `upper` are bounds. `low` and `high` only seed the first population.

    Where `capped_by` is not −1, that earlier decision's value takes the place of `high`.
    """

    lower: Array
    upper: Array
    low: Array
    high: Array
    capped_by: Indices
    positive: Mask
    integer: Mask
    preset: Preset

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def spans(self) -> Array:
        return self.high - self.low

    @property
    def starts_at_zero(self) -> Mask:
        return self.positive & (self.low <= SMALLEST)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Candidates drawn uniformly from the initial intervals."""
        clock.check(_SECONDS_A_NUMBER * count * self.size)
        return self.place(rng.random((count, self.size)))

    def place(self, shares: Array, geometric: bool = False) -> Array:
        """Map the unit cube onto the intervals; if `geometric`, in equal ratios for positive decisions."""
        points = np.empty_like(shares)
        for j, cap in enumerate(self.capped_by):
            clock.check()
            low, high = self.low[j], self.high[j] if cap < 0 else points[:, cap]
            if geometric and self.positive[j]:
                low = high / 1000 if self.starts_at_zero[j] else low
                points[:, j] = low * (high / low) ** shares[:, j]
            else:
                margin = 0.499 * self.integer[j]
                points[:, j] = low - margin + (high - low + 2 * margin) * shares[:, j]
        return points

    def coordinates(self, points: Array) -> Array:
        """Logarithms of the positive decisions, and the others as they are."""
        return np.log(points, where=self.positive, out=points.copy())

    def values(self, coordinates: Array) -> Array:
        return np.exp(coordinates, where=self.positive, out=coordinates.copy())

    def confine(self, points: Array) -> Array:
        """Reflect positive decisions at zero, round integers, and clip to the bounds."""
        points = np.where(self.positive, np.abs(points), points)
        if self.integer.any():
            points = np.where(self.integer, points.round(), points)
        return points.clip(self.lower, self.upper)


Score = Callable[[Array], tuple[Array, Array]]


class Search(Protocol):
    """A search. `score(candidates)` returns them as confined and repaired, and their fitness.

    Higher is fitter, and a candidate with no reply has −inf. `score` remembers the best answer, and ends
    the search by an exception when a stop rule fires.
    """

    def __call__(self, space: Space, score: Score, rng: np.random.Generator) -> None: ...
