"""Where a search may go, where it starts, and what a method is given."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Indices, Mask

from .presets import Preset

if TYPE_CHECKING:
    from stackelberg.solvers.problem.problem import Problem

# Positive decisions stay where their logarithms and modest powers are finite.
SMALLEST, LARGEST = 1e-100, 1e100
_SECONDS_A_NUMBER = 2e-8


@dataclass(frozen=True)
class Space:
    """`lower` and `upper` are bounds. `low` and `high` only seed the first population.

    Where `capped_by` is not −1, that earlier decision's value takes the place of `high`.
    An `integer` decision takes whole numbers, or the values that `choices` lists for it. A `first` decision, as from
    a warm start, heads each sample.
    """

    lower: Array
    upper: Array
    low: Array
    high: Array
    capped_by: Indices
    positive: Mask
    integer: Mask
    preset: Preset
    choices: dict[int, Array] = field(default_factory=dict)
    first: Array | None = None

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
        points = self.place(rng.random((count, self.size)))
        if self.first is not None:
            points[:1] = self.first
        return points

    def place(self, shares: Array, geometric: bool = False) -> Array:
        """Map the unit cube onto the intervals; if `geometric`, in equal ratios for positive decisions."""
        points = np.empty_like(shares)
        for j, cap in enumerate(self.capped_by):
            clock.check()
            low, high = self.low[j], self.high[j] if cap < 0 else points[:, cap]
            if (listed := self.choices.get(j)) is not None:
                points[:, j] = listed[(shares[:, j] * len(listed)).astype(int).clip(0, len(listed) - 1)]
            elif geometric and self.positive[j]:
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
        confined = np.where(self.integer, points.round(), points) if self.integer.any() else points
        for j, listed in self.choices.items():
            confined[..., j] = listed[_nearest(listed, points[..., j])]
        return confined.clip(self.lower, self.upper)

    def stepped(self, point: Array, steps: Array) -> Array:
        """With each integer decision moved on by this many of its values."""
        moved = point + steps
        for j, listed in self.choices.items():
            moved[j] = listed[np.clip(_nearest(listed, point[j]) + int(steps[j]), 0, len(listed) - 1)]
        return self.confine(moved)


def space_for(problem: "Problem", preset: Preset) -> Space:
    """From the problem's bounds and its author's advice."""
    leader, advice, start = problem.leader, problem.seeding, problem.leader_start
    lower = np.maximum(leader.lower, np.where(advice.positive, SMALLEST, -LARGEST))
    upper, reach = np.minimum(leader.upper, advice.ceiling), 10 * np.maximum(np.abs(start), 1)
    low = np.where(np.isnan(advice.low), np.where(np.isfinite(leader.lower), lower, start - reach), advice.low)
    high = np.where(np.isnan(advice.high), np.where(np.isfinite(leader.upper), upper, start + reach), advice.high)
    for j in np.flatnonzero(advice.capped_by >= 0):
        high[j] = high[advice.capped_by[j]]
    low, high = low.clip(lower, upper), high.clip(lower, upper)
    # A bound below the whole interval would leave the first population no spread.
    low = np.where(advice.positive & (low == high), np.maximum(lower, low / 10), low)
    return Space(lower, upper, low, high, advice.capped_by, advice.positive, leader.discrete, preset, leader.choices)


def _nearest(listed: Array, values: Array) -> Indices:
    return np.searchsorted((listed[1:] + listed[:-1]) / 2, values)


Score = Callable[[Array], tuple[Array, Array]]


class Search(Protocol):
    """A search. `score(candidates)` returns them as confined and repaired, and their fitness.

    Higher is fitter, and a candidate with no reply has −inf. `score` remembers the best answer, and ends
    the search by an exception when a stop rule fires.
    """

    def __call__(self, space: Space, score: Score, rng: np.random.Generator) -> None: ...


@dataclass(frozen=True)
class Scored:
    """The strategy of a search that sees only candidates, in the user's own units, and their scores."""

    search: Search

    def __call__(self, scorer: Any) -> Any:
        return scorer.run(self.search)
