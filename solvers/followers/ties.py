"""Among replies that are equally good for the followers, find the one that the leader prefers."""

from collections.abc import Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.solvers.symbolic.derivatives import depends_on
from stackelberg.solvers.symbolic.ipopt import Ipopt
from stackelberg.solvers.symbolic.problem import Problem
from stackelberg.solvers.symbolic.program import chosen

from .engines import PyomoEngine


class TieBreaker:
    """Optimises the leader's objective over y, with each follower's objective held at most at its `ceiling`.

    `error` is what a named solver said, if it failed at its latest attempt.
    """

    def __init__(self, problem: Problem, solver: str | None) -> None:
        self._problem = problem
        self._solver = solver
        self.error: str | None = None
        self._lower, self._upper = problem.reply_bounds
        self._integer = np.concatenate([follower.integer for follower in problem.followers])

    def preferred(self, x: Array, start: Array, ceilings: Sequence[float]) -> Array:
        """A suggestion only: the caller checks it."""
        if self._integer.any():
            y, status = self._engine.solve(x, start, ceilings=ceilings)
            self.error = self._engine.last_error if status == "failed" else None
            return y.clip(self._lower, self._upper)
        return self._ipopt.solve(start, np.concatenate([x, ceilings]), self._lower, self._upper)[0]

    @cached_property
    def _ipopt(self) -> Ipopt:
        problem, leader = self._problem, self._problem.leader
        ceilings = ca.SX.sym("ceilings", len(problem.followers))
        involved = depends_on(leader.rows, problem.y)
        values = ca.vertcat(*(follower.rounded[0] for follower in problem.followers)) - ceilings
        rows = ca.vertcat(values, chosen(leader.rounded[1], involved), *(f.rounded[1] for f in problem.followers))
        equality = [np.zeros(values.numel(), bool), leader.equality[involved], *(f.equality for f in problem.followers)]
        return Ipopt(
            problem.y, ca.vertcat(problem.x, ceilings), leader.rounded[0], rows, np.concatenate(equality),
            widths=ca.vertcat(*(follower.widths for follower in problem.followers)), rounding=leader.rounding,
            options={"max_iter": 60, "tol": 1e-8, "compl_inf_tol": 1e-8, "constr_viol_tol": 1e-11},
        )  # fmt: skip

    @cached_property
    def _engine(self) -> PyomoEngine:
        problem = self._problem
        variables = [variable for follower in problem.followers for variable in follower.level.variables]
        programs = [problem.leader, *problem.followers]
        return PyomoEngine(problem.leader.level.variables, problem.parts.model, variables, str(self._solver), programs)
