"""Search a follower's whole range for its best replies. For a non-convex follower this is no proof."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from stackelberg.instances.fields import Array

from ..symbolic.problem import FEASIBILITY_TOLERANCE
from .nlp import STRICTLY_FEASIBLE, Attempt, NlpFollower, settle, tie_tolerance

_SAMPLES_A_START = 150
_APART = 0.15
_ALONG = np.array([0.05, 0.3, 0.7])


@dataclass(frozen=True)
class Survey:
    """`best` is the reply, or the failure. `tolerance` is the difference in value that counts as none."""

    best: Attempt
    attempts: list[Attempt]
    tolerance: float

    @property
    def ties(self) -> list[Attempt]:
        return [a for a in self.attempts if a.solved and a.value <= self.best.value + self.tolerance] or [self.best]

    @property
    def multimodal(self) -> bool:
        worse = (a for a in self.attempts if a.outcome == "strict" and a.value > self.best.value + self.tolerance)
        return any(_distance(a.y, self.best.y) > 1e-3 for a in worse)

    def corrects(self, y: Array) -> bool:
        """Whether `y` is a loose copy of an isolated optimum, rather than a true tie with it."""
        return any(tie.outcome == "strict" and 1e-7 < _distance(y, tie.y) < 1e-3 for tie in self.ties)


def _distance(a: Array, b: Array) -> float:
    return float((np.abs(a - b) / (np.abs(b) + 1)).max())


class Multistart:
    """`low` and `high` hold the range to cover. Where they are infinite, it widens around a known point."""

    def __init__(self, follower: NlpFollower, rng: np.random.Generator) -> None:
        self.follower = follower
        self.low, self.high = follower.program.lower.copy(), follower.program.upper.copy()
        self.reach = np.ones(follower.program.size)
        self._rng = rng
        self._spreads: list[float] = []

    def survey(
        self, x: Array, hints: Sequence[Array], starts: int, hurry: Callable[[], bool] = lambda: False
    ) -> Survey:
        """Solve from each hint and from up to `starts` promising samples. `hurry` cuts the samples short."""
        attempts = [self.follower.attempt(x, hint) for hint in hints]
        # A solver for integers proves its own answer, and ignores the start.
        if not starts or self.follower.program.integer.any() or any(attempt.escaped for attempt in attempts):
            best = settle(attempts)
            return Survey(best, attempts, tie_tolerance(best.value))
        samples = self._samples(min(attempts, key=lambda a: a.value).y, starts * _SAMPLES_A_START)
        values, violations = self.follower.measure(samples, x)
        finite = np.unique(values[np.isfinite(values)])
        spread = float(np.quantile(finite, 0.25) - finite.min()) if len(finite) else 1.0
        # At some x the objective is level, so its scale is also taken from the first few surveys.
        self._spreads = [*self._spreads, spread][:15]
        spread = max(spread, float(np.median(self._spreads)))
        feasible = violations <= STRICTLY_FEASIBLE
        ranked = np.lexsort((values, np.where(feasible, 0, violations)))
        ranked = ranked[np.isfinite(values[ranked])]

        scale = np.where(np.isfinite(self.high - self.low), self.high - self.low, 10 * self.reach) + 1e-300
        for start in self._beyond_ridges(x, samples[feasible], values[feasible], attempts, (starts + 1) // 2, spread):
            attempts.append(self.follower.attempt(x, start))
            starts -= 1
            if hurry():
                break
        seen = 0
        for _ in range(max(starts, 1)):
            lowest = min(attempt.value for attempt in attempts)
            # A sample that beats every solve is a start wherever it lies.
            beats = feasible[ranked] & (values[ranked] + tie_tolerance(lowest, spread) < lowest)
            for attempt in attempts[seen:]:
                apart = (np.abs(samples[ranked] - attempt.y) / scale).max(axis=1) > _APART
                ranked, beats = ranked[apart | beats], beats[apart | beats]
            seen = len(attempts)
            if not len(ranked) or (hurry() and not beats.any()):
                break
            start = samples[ranked[0]]
            attempt = self.follower.attempt(x, start)
            attempts.append(attempt)
            if feasible[ranked[0]] and values[ranked[0]] < attempt.value:
                attempts.append(Attempt(start, float(values[ranked[0]]), "failed"))
            ranked = ranked[(np.abs(samples[ranked] - start) / scale).max(axis=1) > _APART]
        best = settle(attempts, spread)
        return Survey(best, attempts, tie_tolerance(best.value, spread))

    def _beyond_ridges(
        self, x: Array, samples: Array, values: Array, attempts: list[Attempt], most: int, spread: float
    ) -> Iterator[Array]:
        """The best samples that worse or infeasible points separate from every solve in the growing `attempts`.

        A convex problem has none. Unlike a distance, this finds a narrow basin close to a known one.
        """
        order = np.argsort(values, kind="stable")
        samples, ceilings = samples[order], values[order] + 1e3 * tie_tolerance(np.abs(values).min(initial=1), spread)
        seen = 0
        for _ in range(most):
            for known in (attempt.y for attempt in attempts[seen:] if np.isfinite(attempt.value)):
                between = (samples[:, None] + _ALONG[:, None] * (known - samples)[:, None]).reshape(-1, len(known))
                heights, misses = self.follower.measure(between, x)
                highest = (
                    np.where(misses <= FEASIBILITY_TOLERANCE, heights, np.inf).reshape(-1, len(_ALONG)).max(axis=1)
                )
                samples, ceilings = samples[highest > ceilings], ceilings[highest > ceilings]
            seen = len(attempts)
            if not len(samples):
                return
            yield samples[0]
            samples, ceilings = samples[1:], ceilings[1:]

    def _samples(self, centre: Array, count: int) -> Array:
        program, rng = self.follower.program, self._rng
        shape = (count, program.size)
        centre = np.where(np.abs(centre) < 1e12, centre, 0.0)
        radius = np.maximum(self.reach, np.abs(centre) / 100) * 10 ** rng.uniform(-1.5, 2.5, (count, 1))
        samples = centre + radius * rng.standard_normal(shape)
        bounded = np.isfinite(self.high - self.low)
        if bounded.any():
            # Reaching a little past each end puts samples on the faces, where concave optima lie.
            across = self.low[bounded] + (self.high - self.low)[bounded] * rng.uniform(-0.05, 1.05, shape)[:, bounded]
            samples[:, bounded] = np.where(rng.random((count, 1)) < 0.8, across, samples[:, bounded])
        return samples.clip(program.lower, program.upper)
