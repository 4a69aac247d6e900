"""The repair of section 4.1.2: move a candidate along a fixed direction until the leader's constraints hold."""

import casadi as ca
import numpy as np

from stackelberg.base.arrays import Array

from .symbolic.batch import Batch
from .symbolic.derivatives import depends_on, substitute
from .symbolic.problem import Problem
from .symbolic.program import chosen

_STEPS = 12
_INSIDE = 1e-10


class Repair:
    """Covers the leader's inequalities that do not involve a reply."""

    def __init__(self, problem: Problem) -> None:
        leader = problem.leader
        self._leader = leader
        self._direction = np.array([float(decision.repair) for decision in problem.structure.decisions])
        self._step = None
        if not self._direction.any():
            return
        own = ~leader.equality & ~depends_on(leader.rows, problem.y)
        if own.any():
            distance = ca.SX.sym("distance")
            moved = ca.fmin(ca.fmax(problem.x * ca.exp(distance * ca.DM(self._direction)), leader.lower), leader.upper)
            miss = ca.mmax(chosen(leader.rows / (leader.row_gross + 1e-300), own))
            miss = substitute(miss, ca.vertcat(problem.x, leader.rounding), ca.vertcat(moved, 0))
            # For spend ≤ budget this is log(spend/budget), which is nearly linear in the distance.
            excess = 2 * ca.atanh(miss * (1 - 1e-15))
            newton = (excess + _INSIDE) / ca.jtimes(excess, distance, ca.SX(1))
            self._step = Batch([problem.x, distance], [excess, distance - newton], hot=True)

    @np.errstate(all="ignore")
    def __call__(self, x: Array) -> Array:
        if self._step is None:
            return x
        distance, live = np.zeros((len(x), 1)), np.arange(len(x))
        for _ in range(_STEPS):
            excess, further = self._step(x[live], distance[live])
            moving = (excess[:, 0] > 0) & (further[:, 0] > 0)
            live = live[moving]
            if not len(live):
                break
            distance[live] = np.minimum(further[moving], distance[live] + 20)
        return (x * np.exp(distance * self._direction)).clip(self._leader.lower, self._leader.upper)
