"""Replies by a solver: each is judged, and retried from other starts until one holds."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.models.forms import STEPS, TESTS
from stackelberg.solvers.backends.conditions import Conditions, examined
from stackelberg.solvers.backends.outcome import Accuracy, Status
from stackelberg.solvers.problem.players import Player

from .attempts import Attempt, settle
from .engines import Engine
from .jumps import Jumps, has_steps

_STARTS = 4
_RESCUES = 3
# A point that no solver has worked on gets no benefit of the doubt.
STRICTLY_FEASIBLE = 1e-14
_RUNAWAY = 1e15
_FAR = np.array([1e20, 1e60, 1e140])
_MOST_RAYS, _JUMP = 64, 1e-3
_LAST_DIGITS = 2e-15
_NUDGES = 1 + 2.3e-16 * np.arange(-2, 4)[:, None]


class Follower:
    """But for a linear follower's choice among its ties, a reply depends on what is given alone."""

    def __init__(self, player: Player, engine: Engine, accuracy: Accuracy) -> None:
        self.player, self.engine, self.accuracy = player, engine, accuracy
        self._idle = ~player.program.properties.binding
        self._jumps = Jumps(player, accuracy.feasible / 10) if has_steps(player) else None

    def reply(self, x: Array) -> Attempt:
        attempts = []
        for start in islice(self.starts(x), _STARTS):
            attempts.append(self.attempt(x, start))
            if attempts[-1].escaped or self.engine.is_global or [a.outcome for a in attempts] == ["infeasible"] * 2:
                break
            if (attempts[-1].solved or len(attempts) > 1) and settle(attempts, self.accuracy).solved:
                break
        return settle(attempts, self.accuracy)

    def is_stationary(self, x: Array, y: Array) -> bool:
        return not self.player.integer.any() and self._conditions(x, y).kind not in ("unsettled", "rough")

    def _conditions(self, x: Array, y: Array) -> Conditions:
        return examined(self.player.program, self.player.program.joined(y, x), self.accuracy)

    def starts(self, x: Array) -> Iterator[Array]:
        """The model's own start, then ever wider scatter around it."""
        yield (guess := self.player.start_at(x))
        rng = np.random.default_rng(0)
        lower, upper = self.player.lower, self.player.upper
        reach = 0.1
        while True:
            start = guess + reach * rng.normal(size=len(guess)) * np.minimum(np.abs(guess) / 4 + 1, upper - lower)
            yield np.clip(start, lower, upper)
            reach *= 3

    def attempt(self, x: Array, start: Array) -> Attempt:
        """One solve, and then each remedy for a known way in which solvers go wrong."""
        if self._idle.any() and (self.player.misses(start, x)[self._idle] > self.accuracy.feasible).any():
            return Attempt(start, np.inf, "infeasible")
        attempt = self._once(x, start)
        for remedy in () if self.engine.is_global else (self._stay_near_start, self._restart, self._leave_plateau):
            attempt = remedy(x, start, attempt)
        if not (self.player.program.properties.operations.isdisjoint(STEPS | TESTS) or self.engine.is_global):
            # A solver sees no slope on a step, and wanders off it.
            return min(self.judged(x, start, "solved", start), attempt, key=lambda each: each.value)
        return attempt

    def _stay_near_start(self, x: Array, start: Array, attempt: Attempt) -> Attempt:
        """An interior-point method first moves off the bounds, and so may leave a narrow basin for a worse one."""
        value, violation = self.player.measure_one(start, x, _LAST_DIGITS)
        if not (violation <= STRICTLY_FEASIBLE and value + self.accuracy.tie_at(value) < attempt.value):
            return attempt
        return min(attempt, self.judged(x, *self.engine.solve(x, start, warm=True), start), key=lambda a: a.value)

    def _restart(self, x: Array, start: Array, attempt: Attempt) -> Attempt:
        """Scaling chosen at a distant start can stop a solver early. A restart rescales."""
        if attempt.outcome != "unsettled" or np.array_equal(attempt.y, start):
            return attempt
        again = self._once(x, attempt.y)
        return again if again.value <= attempt.value + self.accuracy.tie_at(attempt.value) else attempt

    def _leave_plateau(self, x: Array, start: Array, attempt: Attempt) -> Attempt:
        """A solver cannot leave a plateau, so the variables that are on one go back to the model's own start."""
        for _ in range(_RESCUES):
            if attempt.adrift is None:
                break
            rescued = np.where(attempt.adrift, next(self.starts(x)), attempt.y)
            again = self.judged(x, rescued, "solved", start)
            again = again if again.outcome == "strict" else self._once(x, rescued)
            gain, tolerance = attempt.value - again.value, self.accuracy.tie_at(attempt.value)
            if not (gain > tolerance or (again.solved and gain >= -tolerance)):
                break
            attempt = again
        return attempt

    def _once(self, x: Array, start: Array) -> Attempt:
        return self.judged(x, *self.engine.solve(x, start), start)

    def judged(self, x: Array, y: Array, status: Status, start: Array) -> Attempt:
        y = y.clip(self.player.lower, self.player.upper)
        y = self._jumps.snapped(x, y) if self._jumps else y
        value, violation = self.player.measure_one(y, x, _LAST_DIGITS)
        feasible = violation <= self.accuracy.feasible
        if status == "unbounded":
            return Attempt(y, value if feasible else np.inf, "unbounded")
        if not feasible:
            return Attempt(y, np.inf, "infeasible" if status == "infeasible" else "failed")
        if self.engine.is_global:
            return Attempt(y, value, "flat" if status == "solved" else "failed")
        verdict = self._conditions(x, y)
        if verdict.kind not in ("strict", "flat") and np.abs(y).max() > _RUNAWAY:
            return Attempt(y, value, "unbounded")
        if verdict.kind != "strict" and (escape := self._escape(x, y, value)):
            return escape
        # A named solver that hands its start back has not run, however good that start is.
        if status != "solved" and (verdict.kind != "strict" or self.engine.last_error) and np.array_equal(y, start):
            return Attempt(y, value, "failed")
        return Attempt(y, value + verdict.overreach, verdict.kind, verdict.multipliers, verdict.adrift)

    def measure(self, points: Array, x: Array) -> tuple[Array, Array]:
        """Values are raised by what rounding could explain, so that it cannot pass for a gain."""
        return self.player.measure(points, x, _LAST_DIGITS)

    def noise(self, points: Array, x: Array) -> float:
        """What rounded corners and the last digits of x do to the objective, even where its terms cancel."""
        own, given = np.tile(points, (len(_NUDGES), 1)), np.repeat(x * _NUDGES, len(points), axis=0)
        program = self.player.program
        values = [*self.player.measure(own, given)[0].reshape(len(_NUDGES), -1), self.measure(points, x)[0]]
        if "abs" in program.properties.operations and not self.engine.is_global:
            values.append(np.array([program.derivatives.first(point)[0][0] for point in program.joined(points, x)]))
        changes = np.ptp(values, axis=0)
        # A jump is no noise.
        changes[changes > _JUMP * self.player.finest] *= program.properties.continuous
        return float(changes[np.isfinite(changes)].max(initial=0))

    @np.errstate(all="ignore")
    def _escape(self, x: Array, y: Array, value: float) -> Attempt | None:
        """A far point along one variable, if the gains on the way do not dwindle. Solvers miss gentle slopes."""
        axes = np.eye(min(len(y), _MOST_RAYS), len(y))
        ends = np.vstack([axes[axes @ np.isinf(self.player.upper) > 0], -axes[axes @ np.isinf(self.player.lower) > 0]])
        if not len(ends):
            return None
        points = y + (ends[:, None] * _FAR[:, None]).reshape(-1, len(y))
        values, violations = self.measure(points, x)
        near, middle, far = np.where(violations <= self.accuracy.feasible, values, np.nan).reshape(-1, len(_FAR)).T
        falling = (near <= value) & (middle - far >= near - middle) & (far < middle - 1e-3 * (np.abs(middle) + 1))
        if not falling.any():
            return None
        last = (int(falling.argmax()) + 1) * len(_FAR) - 1
        return Attempt(points[last], float(values[last]), "unbounded")
