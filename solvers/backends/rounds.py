"""Lazy rows for a solver without callbacks: solve, add the rows that its point breaks, and solve again."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.models.forms import weighted
from stackelberg.solvers.problem.program import Program

from .lazy import LazyConstraint, Row
from .outcome import UNLIMITED, Limits, Outcome

# A round counts as this many nodes.
_NODES_A_ROUND = 20


class Rounds:
    """For a program without parameters, and `lazy` constraints that never branch. The rows stay for the next solve."""

    def __init__(self, program: Program, lazy: Sequence[LazyConstraint], opener: Callable[[Program], Any]) -> None:
        self._program, self._lazy, self._opener, self.nodes = program, lazy, opener, 0
        self._bound, self._points, self._value = -math.inf, list[Array](), math.inf

    def solve(self, point: Array | None = None, limits: Limits = UNLIMITED) -> Outcome:
        with clock.at_most(limits.seconds):
            while self.nodes < limits.nodes and not (limits.should_stop and limits.should_stop(self._bound)):
                found: Outcome = self._opener(self._program).solve(None, limits._replace(nodes=UNLIMITED.nodes))
                self.nodes, self._bound = self.nodes + _NODES_A_ROUND, max(self._bound, found.bound)
                if found.status not in ("solved", "stopped"):
                    return found
                is_cut = bool(found.points) and self._cuts_off(found.points[0][: self._program.size])
                if found.status == "stopped" or not is_cut or self._bound >= min(limits.target, self._value):
                    return Outcome(found.status, self._points, self._bound)
        return Outcome("stopped", self._points, self._bound)

    def _cuts_off(self, point: Array) -> bool:
        """The point is kept if it stands, and otherwise whatever the constraints offer in its place."""
        rows = [row for each in self._lazy if isinstance(row := each.enforce(point[: each.size], None), Row)]
        self._program = self._program.with_rows(weighted(r.columns, np.negative(r.weights), r.least) for r in rows)
        offers = [] if rows else [point]
        for each in self._lazy:
            while each.offers:
                offers.append(offer := point.copy())
                offer[: each.size] = each.offers.pop()
                offer[[*each.added]] = each.completed(offer[: each.size])
        for offer in offers:
            value, *misses = self._program.functions(offer)
            if not rows or (value < self._value and max(misses, default=0) < 1e-6):
                self._value, self._points = value, [offer]
        return bool(rows)
