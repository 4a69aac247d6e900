"""The repair of section 4.1.2: move a candidate along a fixed direction until the leader's constraints hold."""

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.models.forms import depend_on
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.problem.sizes import SizedRows

_STEPS, _INSIDE, _FIRST, _LONGEST = 16, 1e-10, 1e-4, 20


class Repair:
    """Covers the leader's inequalities that do not involve a reply."""

    def __init__(self, problem: Problem) -> None:
        self._leader, self._direction, self._rows = (leader := problem.leader), problem.seeding.repair, None
        program = leader.program
        if self._direction.any() and (own := ~program.equality & ~depend_on(program.rows, ~program.own)).any():
            rows = program.only_rows(own)
            self._rows = SizedRows(rows.rows, rows.equality, leader.gross[own], leader.integer)

    @np.errstate(all="ignore")
    def __call__(self, x: Array) -> Array:
        """By the secant method, in the logarithm of the move."""
        if self._rows is None:
            return x
        x, live = x.copy(), np.flatnonzero((excess := self._excess(self._rows, x)) > 0)
        start, excess, distance, step = x[live], excess[live], np.zeros(len(live)), np.full(len(live), _FIRST)
        for turn in range(_STEPS if len(live) else 0):
            distance = distance + step
            moved = (start * np.exp(distance[:, None] * self._direction)).clip(self._leader.lower, self._leader.upper)
            before, excess = excess, self._excess(self._rows, moved)
            step = np.minimum(step * (excess + _INSIDE) / (before - excess), _LONGEST)
            # The first step only shows the slope, and a later one may overshoot.
            going = (distance + step > 0) & np.isfinite(step) & ((excess > 0) | (excess < -100 * _INSIDE) | (not turn))
            x[live] = moved
            live, start, excess, distance, step = (part[going] for part in (live, start, excess, distance, step))
            if not len(live):
                break
        return x

    @staticmethod
    def _excess(rows: SizedRows, x: Array) -> Array:
        """For spend ≤ budget this is log(spend/budget), which is nearly linear in the distance."""
        terms = rows.functions.terms_at(x)
        return 2 * np.arctanh((rows.values(terms) / (rows.gross(terms) + 1e-300)).max(axis=0) * (1 - 1e-15))
