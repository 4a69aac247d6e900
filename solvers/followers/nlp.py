"""Replies by NLP solver: each is judged, and retried from other starts until one holds."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import casadi as ca
import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.models.rows import FEASIBILITY_TOLERANCE
from stackelberg.solvers.symbolic.batch import Batch
from stackelberg.solvers.symbolic.derivatives import depends_on, gradient
from stackelberg.solvers.symbolic.ipopt import Status
from stackelberg.solvers.symbolic.program import Program, chosen

from .attempts import Attempt, settle, tie_tolerance
from .engines import Engine
from .optimality import Optimality

_STARTS = 4
_RESCUES = 3
# A point that no solver has worked on gets no benefit of the doubt.
STRICTLY_FEASIBLE = 1e-14
_RUNAWAY = 1e15
_FAR = np.array([1e20, 1e60, 1e140])
_MOST_RAYS = 64
_LAST_DIGITS = 2e-15
_NUDGES = 1 + 2.3e-16 * np.arange(-2, 4)[:, None]


class NlpFollower:
    """A reply depends on the leader's values alone, never on earlier replies."""

    def __init__(self, program: Program, engine: Engine) -> None:
        self.program = program
        self.engine = engine
        self._start = Batch([program.given], [program.start])
        misses = program.misses
        self._beyond_control = Batch([program.given], [chosen(misses, ~depends_on(misses, program.variables))])
        inputs = ca.vertcat(program.variables, program.given)
        sensitivity = ca.dot(ca.fabs(gradient(program.objective, inputs)), ca.fabs(inputs))
        self._noise = Batch([program.variables, program.given], [_LAST_DIGITS * sensitivity])
        self._smoothed = Batch([program.variables, program.given], [program.objective])
        axes = np.eye(min(program.size, _MOST_RAYS), program.size)
        self._open_ends = np.vstack(
            [axes[axes @ np.isinf(program.upper) > 0], -axes[axes @ np.isinf(program.lower) > 0]]
        )

    @cached_property
    def _optimality(self) -> Optimality | None:
        return None if self.program.integer.any() else Optimality(self.program)

    def reply(self, x: Array) -> Attempt:
        attempts = []
        for start in islice(self.starts(x), _STARTS):
            attempts.append(self.attempt(x, start))
            if attempts[-1].escaped or [a.outcome for a in attempts] == ["infeasible"] * 2:
                break
            if (attempts[-1].solved or len(attempts) > 1) and settle(attempts).solved:
                break
        return settle(attempts)

    def is_stationary(self, x: Array, y: Array) -> bool:
        return self._optimality is not None and self._optimality.judge(y, x).kind not in ("unsettled", "rough")

    def starts(self, x: Array) -> Iterator[Array]:
        """The model's own start, then ever wider scatter around it."""
        guess = np.nan_to_num(self._start.one(x)[0], nan=1.0, posinf=1.0, neginf=-1.0)
        yield guess
        rng = np.random.default_rng(0)
        lower, upper = self.program.lower, self.program.upper
        reach = 0.1
        while True:
            start = guess + reach * rng.normal(size=len(guess)) * np.minimum(np.abs(guess) / 4 + 1, upper - lower)
            yield np.clip(start, lower, upper)
            reach *= 3

    def attempt(self, x: Array, start: Array) -> Attempt:
        """One solve, and then each remedy for a known way in which solvers go wrong."""
        if (self._beyond_control.one(x)[0] > FEASIBILITY_TOLERANCE).any():
            return Attempt(start, np.inf, "infeasible")
        attempt = self._once(x, start)
        for remedy in (self._stay_near_start, self._restart, self._leave_plateau):
            attempt = remedy(x, start, attempt)
        return attempt

    def _stay_near_start(self, x: Array, start: Array, attempt: Attempt) -> Attempt:
        """An interior-point method first moves off the bounds, and so may leave a narrow basin for a worse one."""
        value, violation = (float(a[0]) for a in self.measure(start[None], x))
        if not (self._optimality and violation <= STRICTLY_FEASIBLE and value + tie_tolerance(value) < attempt.value):
            return attempt
        return min(attempt, self.judged(x, *self.engine.solve(x, start, warm=True), start), key=lambda a: a.value)

    def _restart(self, x: Array, start: Array, attempt: Attempt) -> Attempt:
        """Scaling chosen at a distant start can stop a solver early. A restart rescales."""
        if attempt.outcome != "unsettled" or np.array_equal(attempt.y, start):
            return attempt
        again = self._once(x, attempt.y)
        return again if again.value <= attempt.value + tie_tolerance(attempt.value) else attempt

    def _leave_plateau(self, x: Array, start: Array, attempt: Attempt) -> Attempt:
        """A solver cannot leave a plateau, so the variables that are on one go back to the model's own start."""
        for _ in range(_RESCUES):
            if attempt.adrift is None:
                break
            rescued = np.where(attempt.adrift, next(self.starts(x)), attempt.y)
            again = self.judged(x, rescued, "solved", start)
            again = again if again.outcome == "strict" else self._once(x, rescued)
            gain, tolerance = attempt.value - again.value, tie_tolerance(attempt.value)
            if not (gain > tolerance or (again.solved and gain >= -tolerance)):
                break
            attempt = again
        return attempt

    def _once(self, x: Array, start: Array) -> Attempt:
        return self.judged(x, *self.engine.solve(x, start), start)

    def judged(self, x: Array, y: Array, status: Status, start: Array) -> Attempt:
        y = y.clip(self.program.lower, self.program.upper)
        value, violation = (float(a[0]) for a in self.measure(y[None], x))
        feasible = violation <= FEASIBILITY_TOLERANCE
        if status == "unbounded":
            return Attempt(y, value if feasible else np.inf, "unbounded")
        if not feasible:
            return Attempt(y, np.inf, "infeasible" if status == "infeasible" else "failed")
        if self._optimality is None:
            return Attempt(y, value, "flat" if status == "solved" else "failed")
        verdict = self._optimality.judge(y, x)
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
        given = np.tile(x, (len(points), 1))
        values, violations = self.program.measure(points, given)
        return values + np.nan_to_num(self._noise(points, given)[0][:, 0], posinf=0.0), violations

    def noise(self, points: Array, x: Array) -> float:
        """What rounded corners and the last digits of x do to the objective, even where its terms cancel."""
        own, given = np.tile(points, (len(_NUDGES), 1)), np.repeat(x * _NUDGES, len(points), axis=0)
        values = np.concatenate([self.program.measure(own, given)[0], self._smoothed(own, given)[0][:, 0]])
        changes = np.ptp(values.reshape(2 * len(_NUDGES), -1), axis=0)
        changes = np.append(changes, self._noise(own, given)[0])
        return float(changes[np.isfinite(changes)].max(initial=0))

    @np.errstate(all="ignore")
    def _escape(self, x: Array, y: Array, value: float) -> Attempt | None:
        """A far point along one variable, if the gains on the way do not dwindle. Solvers miss gentle slopes."""
        if not len(self._open_ends):
            return None
        points = y + (self._open_ends[:, None] * _FAR[:, None]).reshape(-1, len(y))
        values, violations = self.measure(points, x)
        near, middle, far = np.where(violations <= FEASIBILITY_TOLERANCE, values, np.nan).reshape(-1, len(_FAR)).T
        falling = (near <= value) & (middle - far >= near - middle) & (far < middle - 1e-3 * (np.abs(middle) + 1))
        if not falling.any():
            return None
        last = (int(falling.argmax()) + 1) * len(_FAR) - 1
        return Attempt(points[last], float(values[last]), "unbounded")
