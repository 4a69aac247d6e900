"""Moves of prices, tolls or bids over linear followers.

A move takes one price past a breakpoint. Polishing holds the reply, and solves for the best prices that keep it best
(Kleinert and Schmidt, 2021).
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.models.forms import depend_on, is_linear, number
from stackelberg.solvers.backends.highs import PRECISE, LiveModel
from stackelberg.solvers.certify.answers import Candidate
from stackelberg.solvers.certify.tolerances import ACCURACY, SAFELY_FEASIBLE
from stackelberg.solvers.problem.calculus import gradient
from stackelberg.solvers.problem.functions import as_matrix
from stackelberg.solvers.problem.linear import Coefficients, Lp
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.replies.linear import LinearReplies
from stackelberg.solvers.search.space import Space

# All prices at once, as shares of their ranges.
_LEVELS = (0, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1)
# The share of moves that go anywhere, and the least and the most that another takes, as powers of ten of the range.
_ANYWHERE, _STEPS = 0.2, (-2.5, -0.5)
_MOST_POLISHES, _MOST_ROWS_EACH_MOVE = 10, 1500


def suits_prices(problem: Problem) -> bool:
    """The decisions only move the followers' costs, and the leader is linear in them and in the reply, each alone."""
    leader, is_decision = problem.leader.program, problem.leader.program.own
    if problem.leader.discrete.any() or not problem.in_replies.properties.linear:
        return False
    for follower in problem.followers:
        program = follower.lifted.program.expanded
        rows, given = program.only_rows(program.properties.binding).rows, ~program.own
        if depend_on(rows, given).any() or not all(isinstance(term, tuple) for term in program.objective):
            return False
    return bool(is_decision.any()) and replace(leader, own=~problem.is_reply).properties.linear


class Prices:
    def __init__(self, problem: Problem, space: Space, rng: np.random.Generator) -> None:
        self._problem, self._space, self._rng, self._replies = problem, space, rng, LinearReplies(problem)
        self._is_cheap = problem.reply_size <= _MOST_ROWS_EACH_MOVE
        self._model = LiveModel(PRECISE | {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-8})
        self._stacked: tuple[sparse.csr_array, sparse.csr_array] | None = None

    def opening(self) -> list[Array]:
        space = self._space
        return [space.confine(x) for x in (self._problem.leader_start, *(space.low + s * space.spans for s in _LEVELS))]

    def outcome(self, x: Array, near: Candidate | None) -> Candidate | None:
        problem = self._problem
        if (y := self._replies(x, near.y[problem.prices] if near else problem.dual_start)) is None:
            return None
        found = self._measured(x, y)
        is_new = not (near and np.array_equal(y[: problem.prices.start], near.y[: problem.prices.start]))
        if found is None or (self._is_cheap and near):
            return self._supporting(y) if is_new else None
        return found

    def neighbour(self, current: Candidate) -> Array:
        space, rng, x = self._space, self._rng, current.x.copy()
        j = int(rng.integers(space.size))
        if rng.random() < _ANYWHERE:
            x[j] = space.low[j] + rng.random() * space.spans[j]
        else:
            x[j] += rng.choice([-1, 1]) * space.spans[j] * 10 ** rng.uniform(*_STEPS)
        return x.clip(space.lower, space.upper)

    def polished(self, found: Candidate) -> Candidate:
        for _ in range(_MOST_POLISHES):
            y = self._replies(found.x, found.y[self._problem.prices])
            if y is None or not (better := self._supporting(y)) or better.cost > found.cost + 1e-6 * abs(found.cost):
                break
            found, gains = better, better.gains_on(found)
            if not gains:
                break
        return found

    def _measured(self, x: Array, y: Array) -> Candidate | None:
        found = Candidate.measured(self._problem.leader, x, y)
        (lower, upper), prices = self._problem.reply_bounds, self._problem.prices
        is_within = ((y[prices] >= lower[prices] - 1e-9) & (y[prices] <= upper[prices] + 1e-9)).all()
        return found if found.violation <= SAFELY_FEASIBLE and is_within else None

    def _supporting(self, y: Array) -> Candidate | None:
        """The best decisions and duals at which the latest reply, y, is a best one."""
        problem, lp, reply, (conditions, base) = self._problem, self._lp, self._replies.solution, self._conditions
        leader, near = self._leader.at(np.append(np.zeros(problem.leader.size), y)), ACCURACY.feasible
        is_slack = lp.high - lp.matrix @ reply > near * (abs(lp.matrix) @ np.abs(reply) + self._row_sizes)
        at_lower, at_upper = (np.abs(reply - end) <= near * (1 + np.abs(reply)) for end in (lp.lower, lp.upper))
        zeros = np.zeros(len(problem.dual_start))
        rows = self._with_leaders_rows(leader.matrix)
        found = self._model.solve(
            Lp(
                np.append(leader.cost, np.zeros(len(lp.high))), rows,
                np.concatenate([np.where(at_upper, -np.inf, -base), zeros, leader.low]),
                np.concatenate([np.where(at_lower, np.inf, -base), zeros, leader.high]),
                np.append(leader.lower, np.where(lp.low == lp.high, -np.inf, 0.0)),
                np.append(leader.upper, np.where(is_slack, 0.0, np.inf)), np.zeros(conditions.shape[1], bool),
            )
        ).point  # fmt: skip
        clock.check()
        if found is None:
            return None
        x, prices = np.split(found[: len(leader.cost)], [problem.leader.size])
        return self._measured(x, np.append(y[: problem.prices.start], prices))

    def _with_leaders_rows(self, rows: sparse.csr_array) -> sparse.csr_array:
        if self._stacked is None or self._stacked[0] is not rows:
            wide = sparse.hstack([rows, sparse.csr_array((rows.shape[0], len(self._lp.high)))])
            self._stacked = rows, sparse.csr_array(sparse.vstack([self._conditions[0], wide]))
        return self._stacked[1]

    @cached_property
    def _lp(self) -> Lp:
        return self._replies.coefficients.at(np.zeros(self._replies.joint.program.size))

    @cached_property
    def _row_sizes(self) -> Array:
        return np.asarray(abs(self._lp.matrix).sum(axis=1))

    @cached_property
    def _leader(self) -> Coefficients:
        return Coefficients(replace(self._problem.leader.program, own=~self._problem.is_reply))

    @cached_property
    def _conditions(self) -> tuple[sparse.csr_array, Array]:
        """The reduced costs less their constants, and the duals' ties, in the decisions, duals and multipliers."""
        (program, pricing), count = self._replies.joint, len(self._problem.dual_start)
        slopes = gradient([(number(1), program.expanded.objective)], program.own)
        costs = [slopes.get(j, {}) for j in np.flatnonzero(program.own).tolist()]
        assert all(map(is_linear, costs))
        matrix, base = as_matrix(costs, program.size)
        blocks = [
            [matrix[:, : self._space.size], sparse.csr_array((len(costs), count)), self._lp.matrix.T],
            [sparse.csr_array((count, self._space.size)), -sparse.eye_array(count), pricing],
        ]
        return sparse.csr_array(sparse.block_array(blocks)), base
