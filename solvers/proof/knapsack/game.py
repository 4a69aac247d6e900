"""Recognise knapsack interdiction by what its rows and objectives say, however they are written."""

from itertools import product
from typing import NamedTuple

import numpy as np

from stackelberg.base.arrays import Array, Indices, Mask
from stackelberg.models.forms import Form, constant_of, is_linear, number, substituted, variables_in, without_constant
from stackelberg.solvers.problem.derivatives import is_quadratic
from stackelberg.solvers.problem.matrices import multiple_of
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.problem.sizes import ROUNDING


class Knapsack(NamedTuple):
    """The leader shuts items, whose `burdens` must fit its `budget`. The follower packs the most profit of the rest.

    Items come by falling profit for their weight, and one that cannot be shut has an infinite burden.
    """

    profits: Array
    weights: Array
    capacity: float
    burdens: Array
    budget: float


class Recognised(NamedTuple):
    """The leader's cost is the follower's profit plus the `constant`.

    Each item has one of the decisions as its switch, or −1. The `idle` decision shuts nothing. If the budget must be
    spent to the full, the leader moves a `quota` of the `paid` decisions.
    """

    game: Knapsack
    constant: float
    switches: Indices
    idle: Array
    paid: Mask
    quota: int

    def decision(self, shut: Mask) -> Array:
        moved = np.isin(np.arange(len(self.idle)), self.switches[shut])
        moved[np.flatnonzero(self.paid & ~moved)[: max(self.quota - (moved & self.paid).sum(), 0)]] = True
        return np.abs(self.idle - moved)


class _UnsuitedError(Exception):
    pass


def _require(condition: object) -> None:
    if not condition:
        raise _UnsuitedError


def knapsack_in(problem: Problem) -> Recognised | None:
    leader = problem.leader
    if len(problem.followers) != 1 or problem.has_duals or any(player.choices for player in problem.players):
        return None
    is_binary = problem.has_binary_decisions and problem.integer.all() and not problem.reply_bounds[0].any()
    if not (is_binary and len(leader.program.rows) == 1 and len(problem.followers[0].program.rows) <= 2 * problem.size):
        return None
    try:
        return _Reading(problem).recognised()
    except _UnsuitedError:
        return None


class _Reading:
    """Variables go by their places in the point. A switch shuts its item where it has its `_shutting` value."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._first, self._tops = problem, problem.leader.size, problem.leader.program.upper.copy()
        self._switches, self._shutting = np.full(problem.size, -1), np.ones(problem.leader.size)

    def recognised(self) -> Recognised:
        problem, follower = self._problem, self._problem.followers[0].program.expanded
        leader, (objective, *rows) = problem.leader.program.expanded, problem.shared(0, follower.forms)
        _require(is_quadratic(rows))
        others = [i for i, row in enumerate(rows) if not self._is_switching(row, follower.equality[i])]
        _require(len(others) == 1 and not follower.equality[others[0]])
        weights, capacity = self._linear(rows[others[0]])
        profits, _ = self._linear(leader.objective)
        _require(multiple_of(objective, without_constant(leader.objective)) < 0)
        _require(capacity >= 0 and (weights >= 0).all() and not weights[: self._first].any())
        _require((self._tops <= 1).all() and (np.bincount(self._switches + 1)[1:] <= 1).all())

        burdens, budget = self._linear(leader.rows[0])
        _require(not burdens[self._first :].any())
        burdens = burdens[: self._first]
        is_used = np.isin(np.arange(self._first), self._switches)
        _require(not ((is_held := problem.leader.lower == problem.leader.upper) & (is_used | (burdens != 0))).any())
        idle = np.where(is_used, 1 - self._shutting, (burdens < 0) & ~leader.equality[0])
        idle = np.where(is_held, problem.leader.lower, idle)
        burdens, budget = burdens * (1 - 2 * idle), budget - burdens @ idle
        if leader.equality[0] and burdens.sum() < 0:
            burdens, budget = -burdens, -budget
        _require((burdens >= 0).all() and budget >= 0)
        count = round(budget / burdens.max()) if leader.equality[0] and burdens.any() else 0
        is_counted = len({*burdens[burdens > 0]}) == 1 and np.isclose(count * burdens.max(), budget, 1e-12, 0)
        _require(not leader.equality[0] or (is_counted and count <= np.count_nonzero(burdens)))

        capacity, budget = (limit * (1 + ROUNDING * problem.size) for limit in (capacity, budget))
        items = np.flatnonzero((profits > 0) & (weights <= capacity) & (self._tops == 1))
        items = items[np.lexsort((-profits[items], weights[items] / profits[items]))]
        _require(len(items))
        switches = self._switches[items]
        game = Knapsack(profits[items], weights[items], capacity, np.append(burdens, np.inf)[switches], budget)
        return Recognised(game, leader.objective.get((), 0.0), switches, idle, burdens > 0, count)

    def _linear(self, row: Form) -> tuple[Array, float]:
        _require(is_linear(row))
        weights = np.zeros(self._problem.size)
        for term, weight in without_constant(row).items():
            weights[term] = weight  # type: ignore[index]
        return weights, -row.get((), 0.0)

    def _is_switching(self, row: Form, is_equality: bool) -> bool:
        """Whether it holds one decision and one item, and bars that item at one value of the decision."""
        used = sorted(variables_in([row]))
        if len(used) != 2 or not used[0] < self._first <= used[1]:
            return False
        switch, item = used
        allowed, room = np.zeros((2, 3), bool), ROUNDING * sum(map(abs, row.values()))
        for x, y in product(range(2), range(3)):
            value = constant_of(substituted([row], {switch: number(x), item: number(y)})[0]) or 0.0
            allowed[x, y] = (abs(value) if is_equality else value) <= room
        _require((item, item) not in row and allowed[:, 0].all() and allowed[:, 1].sum() == 1)
        self._tops[item] = self._tops[item] if allowed[:, 2].any() else min(self._tops[item], 1)
        shutting = float(allowed[0, 1])
        _require(self._switches[item] < 0 or (self._switches[item], self._shutting[switch]) == (switch, shutting))
        self._switches[item], self._shutting[switch] = switch, shutting
        return True
