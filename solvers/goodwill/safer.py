"""Look for a decision beside the answer at which the followers no longer tie, and choose as the leader wished."""

from collections.abc import Iterator
from functools import cached_property

import casadi as ca
import numpy as np
from scipy.optimize import linprog

from stackelberg.base.arrays import Array
from stackelberg.models.rows import FEASIBILITY_TOLERANCE
from stackelberg.solvers.audit import audit
from stackelberg.solvers.scoring import Candidate
from stackelberg.solvers.symbolic.batch import Batch
from stackelberg.solvers.symbolic.derivatives import gradient, jacobian
from stackelberg.solvers.symbolic.problem import Problem

from .extremes import Extremes, Worst

# Shares of each decision's size, and the share of the loss in the worst case that may remain.
_STEPS, _REMAINING = (1e-4, 1e-5, 1e-3), 0.05
_MOST_ROUNDS, _MOST_AXES, _MOST_FULL_LOOKS, _BINDING = 20, 6, 3, 1e-6


class Safer:
    def __init__(self, problem: Problem, extremes: Extremes, best: Candidate, worst: Candidate, size: float) -> None:
        self._problem, self._extremes, self._best, self._bad = problem, extremes, best, [worst.y]
        self._ceiling = best.cost + _REMAINING * min(worst.cost - best.cost, 10 * size)
        leader, x = problem.leader, best.x
        span = np.where(np.isfinite(leader.upper - leader.lower), leader.upper - leader.lower, np.inf)
        self._widths = np.minimum(np.maximum(np.abs(x), np.minimum(span / 10, 1)), span) * ~leader.discrete
        pulls = gradient(sum(follower.objective for follower in problem.followers), problem.x)
        self._pulls = Batch([problem.x, problem.y], [pulls])

    def found(self) -> Worst | None:
        """The worst outcome there."""
        leader, looks = self._problem.leader, 0
        for step in _STEPS if self._widths.any() else ():
            for way in self._ways():
                x = (self._best.x + step * self._widths * way).clip(leader.lower, leader.upper)
                if np.array_equal(x, self._best.x) or not self._is_safe(self._extremes.glimpse(x, self._bad[-1])):
                    continue
                worst = self._extremes.worst(x)
                if worst and self._is_safe(worst.outcome) and not audit(self._problem, x, worst.outcome.y).fault:
                    return worst
                if (looks := looks + 1) >= _MOST_FULL_LOOKS:
                    return None
        return None

    def _is_safe(self, outcome: Candidate | None) -> bool:
        if outcome and outcome.cost > self._ceiling and not any(np.allclose(outcome.y, y) for y in self._bad):
            self._bad.append(outcome.y)
        return bool(outcome and outcome.cost <= self._ceiling and outcome.violation <= FEASIBILITY_TOLERANCE)

    def _ways(self) -> Iterator[Array]:
        """Lower prices often do it. Otherwise every bad reply met so far must lose against the good one."""
        yield -self._best.x / np.where(self._widths > 0, self._widths, np.inf).clip(np.abs(self._best.x))
        for _ in range(_MOST_ROUNDS):
            known = len(self._bad)
            if (way := self._against_the_bad()) is not None:
                yield way
            if len(self._bad) == known:
                break
        for j in np.flatnonzero(self._widths)[:_MOST_AXES]:
            yield from (sign * (np.arange(len(self._widths)) == j) for sign in (-1.0, 1.0))
        yield np.ones(len(self._widths))

    def _against_the_bad(self) -> Array | None:
        """The widest margin to first order, within the leader's constraints."""
        leader, best, widths = self._problem.leader, self._best, self._widths
        margins = (
            self._pulls(np.tile(best.x, (len(self._bad), 1)), np.array(self._bad))[0]
            - self._pulls.one(best.x, best.y)[0]
        ) * widths
        if not (np.isfinite(margins).all() and margins.any(axis=1).all()):
            return None
        rows = np.vstack([-margins, self._binding_slopes])
        rows /= np.abs(rows).max(axis=1, keepdims=True).clip(1e-300)
        rooms = [(leader.upper > best.x) & (widths > 0), (leader.lower < best.x) & (widths > 0)]
        # Moves up, moves down, and the margin. A slight cost keeps idle decisions where they are.
        found = linprog(
            np.append(np.full(2 * len(widths), 1e-3 / len(widths)), -1),
            np.column_stack([rows, -rows, np.arange(len(rows)) < len(margins)]), np.zeros(len(rows)),
            bounds=[*((0, float(room)) for room in np.concatenate(rooms)), (0, None)],
        )  # fmt: skip
        return None if found.status or found.x[-1] < _BINDING else np.subtract(*np.split(found.x[:-1], 2))

    @cached_property
    def _binding_slopes(self) -> Array:
        """Of the leader's constraints at the answer, and of its equalities both ways."""
        leader = self._problem.leader
        outputs = [leader.misses, jacobian(leader.rows, leader.variables)]
        limits = ca.Function("limits", [leader.variables, leader.given], outputs)
        misses, slopes = (part.full() for part in limits.call([self._best.x, self._best.y]))
        slopes = np.nan_to_num(slopes) * self._widths
        return np.vstack([slopes[misses.ravel() > -_BINDING], -slopes[leader.equality]])
