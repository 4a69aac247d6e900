"""Search a follower's whole range for its best replies. For a non-convex follower this is no proof."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from stackelberg.base.arrays import Array, Mask

from .attempts import Attempt, Halt, Survey, settle
from .local import STRICTLY_FEASIBLE, Follower

_SAMPLES_A_START = 150
# A large follower gets fewer samples, with about this many numbers in all.
_MOST_NUMBERS, _FEWEST_SAMPLES = 500_000, 30
# A convex follower has one optimal value. Further starts only show its ties, so only a thorough survey of a small
# one has them.
THOROUGH, _LARGE = 12, 100
# Where a range is open, samples lie these powers of ten of the reach from the centre.
_RADII = (-1.5, 2.5)
# Where it is closed, this share of the samples covers it, and a little past each end: concave optima lie on faces.
_ACROSS, _OVERSHOOT = 0.8, 0.05
# Where it is open and the solves end this many times as far out as the start, this share stays around the start.
_FAR, _AT_HOME = 100, 1 / 3
# Starts lie this share of the range apart. An open range counts as this many reaches.
_APART, _OPEN_RANGE = 0.15, 10
# Where the way from a sample to a known optimum is tested, and how many tie tolerances make a ridge.
_ALONG, _RIDGE = np.array([0.05, 0.3, 0.7]), 1e3
# The points along each axis, in a thorough survey.
_SCAN = 128
# A tie's tolerance is 1e-9 of the spread, and so at least 100 times the noise at a few of the better samples.
_SPREAD_IN_NOISE, _NOISY = 1e11, 4
# At some x the objective is level, so its scale is also taken from this many of the first surveys.
_REMEMBERED_SPREADS = 15


@dataclass(frozen=True)
class _Samples:
    """Points at which the objective is defined: the feasible ones first, best first."""

    points: Array
    values: Array
    feasible: Mask

    def where(self, kept: Mask) -> "_Samples":
        return _Samples(self.points[kept], self.values[kept], self.feasible[kept])

    def apart_from(self, point: Array, ranges: Array) -> Mask:
        return (np.abs(self.points - point) / ranges).max(axis=1) > _APART


class Multistart:
    """`low` and `high` hold the range to cover. Where they are infinite, it widens around a known point."""

    def __init__(self, follower: Follower, rng: np.random.Generator) -> None:
        self.follower, self._player, self._tie = follower, follower.player, follower.accuracy.tie_at
        self.low, self.high = follower.player.lower.copy(), follower.player.upper.copy()
        self.reach = np.ones(follower.player.size)
        self._rng = rng
        self._spreads: list[float] = []

    def uses(self, starts: int) -> bool:
        """Whether a survey with this many starts goes on after one solve has succeeded."""
        player = self._player
        is_brief = (player.program.properties.linear and starts < THOROUGH) or (
            player.is_convex and player.size > _LARGE
        )
        return not (self.follower.engine.is_global or is_brief)

    def survey(self, x: Array, hints: Sequence[Array], starts: int, hurry: Halt) -> Survey:
        """Solve from each hint and from up to `starts` promising samples. `hurry` cuts the samples short."""
        attempts = [self.follower.attempt(x, hints[0])]
        # A convex problem with an isolated optimum has no other.
        unique = self._player.is_convex and attempts[0].outcome == "strict"
        if not (unique or self.follower.engine.is_global):
            attempts += [self.follower.attempt(x, hint) for hint in hints[1:]]
        spread = 1.0
        player, centre = self._player, min(attempts, key=lambda a: a.value).y
        count = min(starts * _SAMPLES_A_START, max(_MOST_NUMBERS // player.size, _FEWEST_SAMPLES))
        thorough = starts >= THOROUGH
        settled = unique or (not self.uses(starts) and any(attempt.solved for attempt in attempts))
        if starts and player.integer.any() and not attempts[0].escaped:
            # A solver for integers ignores its start. A sample can still show that its answer is not the best.
            samples = self._sample(x, centre, count)
            if samples.feasible[:1].any():
                attempts.append(Attempt(samples.points[0], float(samples.values[0]), "failed"))
        elif starts and settled:
            spread = self._spread(x, self._sample(x, centre, _FEWEST_SAMPLES if unique else count))
        elif starts and not self.follower.engine.is_global and not any(attempt.escaped for attempt in attempts):
            samples = self._sample(x, centre, count)
            spread = self._spread(x, samples)
            for start in self._beyond_ridges(x, samples.where(samples.feasible), attempts, (starts + 1) // 2, spread):
                attempts.append(self.follower.attempt(x, start))
                starts -= 1
                if hurry():
                    break
            self._best_first(x, samples, attempts, max(starts, 1), spread, hurry)
            if thorough and 1 < player.size <= _LARGE:
                self._along_the_axes(x, attempts, spread, hurry)
        best = settle(attempts, self.follower.accuracy, spread)
        return Survey(best, attempts, self._tie(best.value, spread))

    def spread_around(self, x: Array, optimum: Array) -> float:
        return self._spread(x, self._sample(x, optimum, _FEWEST_SAMPLES))

    def _beyond_ridges(self, x: Array, samples: _Samples, attempts: list, most: int, spread: float) -> Iterator[Array]:
        """The best samples that worse or infeasible points separate from every solve in the growing `attempts`.

        A convex problem has none. Unlike a distance, this finds a narrow basin close to a known one.
        """
        ridge, seen = _RIDGE * self._tie(np.abs(samples.values).min(initial=1), spread), 0
        for _ in range(most):
            for known in (attempt.y for attempt in attempts[seen:] if np.isfinite(attempt.value)):
                samples = samples.where(self._highest_between(x, samples.points, known) > samples.values + ridge)
            seen = len(attempts)
            if not len(samples.points):
                return
            yield samples.points[0]
            samples = samples.where(np.arange(len(samples.points)) > 0)

    def _highest_between(self, x: Array, points: Array, known: Array) -> Array:
        between = points[:, None] + _ALONG[:, None] * (known - points)[:, None]
        heights, misses = self.follower.measure(between.reshape(-1, len(known)), x)
        return np.where(misses <= self.follower.accuracy.feasible, heights, np.inf).reshape(-1, len(_ALONG)).max(axis=1)

    def _best_first(self, x: Array, samples: _Samples, attempts: list, most: int, spread: float, hurry: Halt) -> None:
        """Add solves from the best samples that lie apart from every start and end so far."""
        closed = np.isfinite(self.high - self.low)
        ranges, seen = np.where(closed, self.high - self.low, _OPEN_RANGE * self.reach) + 1e-300, 0
        for _ in range(most):
            lowest = min(attempt.value for attempt in attempts)
            # A sample that beats every solve is a start wherever it lies.
            beats = samples.feasible & (samples.values + self._tie(lowest, spread) < lowest)
            for attempt in attempts[seen:]:
                kept = samples.apart_from(attempt.y, ranges) | beats
                samples, beats = samples.where(kept), beats[kept]
            seen = len(attempts)
            if not len(samples.points) or (hurry() and not beats.any()):
                return
            start, value = samples.points[0], float(samples.values[0])
            attempts.append(self.follower.attempt(x, start))
            if samples.feasible[0] and value < attempts[-1].value:
                attempts.append(Attempt(start, value, "failed"))
            samples = samples.where(samples.apart_from(start, ranges))

    def _along_the_axes(self, x: Array, attempts: list[Attempt], spread: float, hurry: Halt) -> None:
        """Move one variable of the best reply across its range, and solve from any better point.

        Where each variable has many dips of its own, joint samples rarely land in the best of all at once.
        """
        player = self._player
        for _ in range(2 * player.size):
            best = min(attempts, key=lambda attempt: attempt.value)
            if not best.solved or hurry():
                return
            closed, reach = np.isfinite(self.high - self.low), _OPEN_RANGE / 2 * self.reach
            ends = np.where(closed, [self.low, self.high], [best.y - reach, best.y + reach])
            values = np.linspace(ends[0], ends[1], _SCAN).clip(player.lower, player.upper)
            points = np.where(np.eye(player.size, dtype=bool), values[:, :, None], best.y).reshape(-1, player.size)
            heights, violations = self.follower.measure(points, x)
            heights[violations > STRICTLY_FEASIBLE] = np.inf
            if not heights[i := int(heights.argmin())] + _RIDGE * self._tie(best.value, spread) < best.value:
                return
            attempts += [self.follower.attempt(x, points[i]), Attempt(points[i], float(heights[i]), "failed")]

    def _spread(self, x: Array, samples: _Samples) -> float:
        """How much the objective varies among its better values, or enough that rounding cannot break a tie."""
        distinct = np.unique(samples.values)
        spread = float(np.quantile(distinct, 0.25) - distinct.min()) if len(distinct) else 1.0
        self._spreads = [*self._spreads, spread][:_REMEMBERED_SPREADS]
        better = samples.points[: len(samples.points) // 4 + 1]
        noise = self.follower.noise(better[:: len(better) // _NOISY + 1], x)
        return max(spread, float(np.median(self._spreads)), _SPREAD_IN_NOISE * noise)

    def _sample(self, x: Array, centre: Array, count: int) -> _Samples:
        points = self._scatter(np.where(np.abs(centre) < 1e12, centre, 0.0), count)
        values, violations = self.follower.measure(points, x)
        feasible = violations <= STRICTLY_FEASIBLE
        order = np.lexsort((values, np.where(feasible, 0, violations)))
        return _Samples(points[order], values[order], feasible[order]).where(np.isfinite(values[order]))

    def _scatter(self, centre: Array, count: int) -> Array:
        player, rng, shape = self._player, self._rng, (count, len(centre))
        radius = np.maximum(self.reach, np.abs(centre) / 100) * 10 ** rng.uniform(*_RADII, (count, 1))
        points = centre + radius * rng.standard_normal(shape)
        if (closed := np.isfinite(self.high - self.low)).any():
            shares = rng.uniform(-_OVERSHOOT, 1 + _OVERSHOOT, shape)[:, closed]
            across = self.low[closed] + (self.high - self.low)[closed] * shares
            points[:, closed] = np.where(rng.random((count, 1)) < _ACROSS, across, points[:, closed])
        # On a plateau, such as a price at which nothing sells, a solve ends far away. Samples there would show nothing.
        near, is_open = np.abs(player.start) + 1, np.isinf(player.upper - player.lower)
        if (is_far := is_open & (np.maximum(np.abs(centre), self.reach) > _FAR * near)).any():
            at_home = player.start + near * 10 ** rng.uniform(*_RADII, (count, 1)) * rng.standard_normal(shape)
            points = np.where(is_far & (rng.random((count, 1)) < _AT_HOME), at_home, points)
        return np.where(player.integer, points.round(), points).clip(player.lower, player.upper)
