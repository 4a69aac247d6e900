"""Linear followers' reply from one live model, with ties tilted towards the leader."""

from dataclasses import replace

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.solvers.backends.highs import PRECISE, Highs
from stackelberg.solvers.problem.linear import Coefficients
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.reductions.joint import joint_follower

# The leader's costs count for this share of the followers'.
_TILT = 1e-7


class LinearReplies:
    """After each reply, `solution` has the program's own variables."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.joint = problem, joint_follower(problem)
        self._highs = Highs(self.joint.program, PRECISE | {"primal_feasibility_tolerance": 3e-9})
        wishes = replace(problem.in_replies, rows=(), equality=problem.in_replies.equality[:0])
        self._wishes = Coefficients(wishes) if wishes.properties.linear else None
        self._point, self.solution = np.zeros(self.joint.program.size), np.zeros(0)
        self.coefficients = self._highs.coefficients

    def __call__(self, x: Array, prices: Array) -> Array | None:
        """With its duals. The leader's wishes are those at these `prices`."""
        problem, point = self._problem, self._point
        point[: len(x)], point[problem.size - len(prices) : problem.size] = x, prices
        lp = self.coefficients.at(point)
        if self._wishes and (wishes := self._wishes.at(point[: problem.size]).cost).any():
            lp.cost[: len(wishes)] += _TILT * (np.abs(lp.cost).max() or 1.0) / np.abs(wishes).max() * wishes
        found = self._highs.model.solve(lp)
        clock.check()
        if found.point is None or found.multipliers is None:
            return None
        self.solution = found.point
        duals = self.joint.pricing @ found.multipliers if len(prices) else prices
        return np.append(found.point[: problem.prices.start], duals)
