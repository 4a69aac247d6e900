"""The multipliers of a convex follower at its reply. Where they are not unique, the leader takes its favourite."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from stackelberg.base.arrays import Array, Mask
from stackelberg.models.errors import ModelError
from stackelberg.solvers.backends.conditions import best_multipliers
from stackelberg.solvers.backends.highs import PRECISE, linear_program
from stackelberg.solvers.backends.outcome import Outcome
from stackelberg.solvers.problem.classes import INTEGER
from stackelberg.solvers.problem.matrices import dense, entries, is_small, rescaled
from stackelberg.solvers.problem.players import Player, Pricing
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.problem.scales import reaches
from stackelberg.solvers.problem.source import Source

from .tolerances import ACCURACY, DUALS_BIND, LEVEL, SAFELY_FEASIBLE

_LARGEST_CLAIM = 1e12


class _Multipliers(NamedTuple):
    """All v with normals·v = normals·`one`, and v ≥ 0 unless `free`. The duals are prices·v."""

    normals: Any
    one: Array
    free: Mask
    prices: Any


class Duals:
    """`unbounded` says that the leader could once have gained without limit, and `barred` that a dual's bounds bit."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._first = problem, problem.leader.size + problem.prices.start
        program = replace(problem.leader.program, own=np.arange(problem.size) >= self._first)
        self._leader = program.only_rows(program.properties.binding)
        self._lower, self._upper = (end[problem.prices] for end in problem.reply_bounds)
        self.unbounded = self.barred = False

    def completed(self, x: Array, y: Array) -> Array:
        """With true duals in place of those that it claims, or NaN where there are none."""
        priced = [self._of(f, f.pricing, np.append(x, y)[f.columns]) for f in self._problem.followers if f.pricing]
        points, sets = [], [each for each in priced if each]
        if len(sets) == len(priced):
            whole = _Multipliers(
                sparse.block_diag([each.normals for each in sets], format="csr"),
                np.concatenate([each.one for each in sets]), np.concatenate([each.free for each in sets]),
                sparse.hstack([each.prices for each in sets], format="csr"),
            )  # fmt: skip
            points = [self._with(y, prices) for prices in self._offers(x, y, whole)]
            self.barred |= not points
        return self._problem.favourite(x, points, SAFELY_FEASIBLE) if points else self._with(y, self._lower * np.nan)

    def _of(self, follower: Player, pricing: Pricing, point: Array) -> _Multipliers | None:
        program = follower.program.with_bound_rows
        sizes, values, slopes = reaches(program, point)
        if not (np.isfinite(values).all() and np.isfinite(entries(slopes)).all()):
            return None
        sizes[0] = sizes[0] or 1.0
        scaled = rescaled(slopes, 1 / sizes.clip(1e-300), program.widths(point))
        spread = sparse.eye_array(len(self._lower), format="csr")[:, pricing.places - self._first]
        prices = sparse.csc_array(spread @ pricing.weights @ sparse.eye_array(len(follower.gross), len(program.rows)))
        for share in DUALS_BIND:
            binding = np.flatnonzero((program.equality | (values[1:] >= -share * sizes[1:])) & (sizes[1:] > 0))
            slope, normals, free = dense(scaled[:1])[0], scaled[1 + binding], program.equality[binding]
            forces = best_multipliers(slope, normals, free)
            if np.abs(slope + normals.T @ forces).max() <= ACCURACY.stationary:
                prices = rescaled(prices[:, binding], columns=sizes[0] / sizes[1 + binding])
                return _Multipliers(sparse.csr_array(normals.T), forces, free, prices)
        return None

    def _offers(self, x: Array, y: Array, among: _Multipliers) -> Iterator[Array]:
        """The best for the leader, to first order, and those nearest to the claim."""
        one, normals, leader = among.prices @ among.one, among.normals, self._leader
        if is_small(*normals.shape) and np.linalg.matrix_rank(normals.toarray(), LEVEL) == len(among.one):
            slack = LEVEL * (abs(among.prices) @ np.abs(among.one))
            yield from [one] * bool(((one >= self._lower - slack) & (one <= self._upper + slack)).all())
            return
        claimed = np.where(np.abs(claimed := y[self._problem.prices]) < _LARGEST_CLAIM, claimed, 0.0)
        values, slopes = map(np.nan_to_num, map(dense, leader.derivatives.first(np.append(x, self._with(y, claimed)))))
        limits = slopes[1:] @ claimed.clip(self._lower, self._upper) - values[1:]
        rows = slopes[1:], np.where(leader.equality, limits, -np.inf), limits
        found = self._solved(among, claimed, slopes[0], rows)
        self.unbounded |= found.status == "unbounded" and leader.properties.linear
        points = [*found.points] if slopes[0].all() else []
        if not (points and leader.properties.linear):
            points += [*self._solved(among, claimed, None, (slopes[:0], limits[:0], limits[:0])).points, *found.points]
        yield from (point[len(among.one) :][: len(one)] for point in points)

    def _solved(self, among: _Multipliers, claimed: Array, cost: Array | None, rows: tuple[Array, ...]) -> Outcome:
        """Over the multipliers, the duals and their distances from the claim, which count where there is no cost."""
        count, zeros, eye = len(claimed), np.zeros(len(among.one)), sparse.eye_array(len(claimed))
        blocks = [[among.normals, None, None, None], [among.prices, -eye, None, None], [None, eye, -eye, eye]]
        matrix = sparse.block_array([*blocks, [None, sparse.csr_array(rows[0]), None, None]])
        wanted = np.concatenate([among.normals @ among.one, np.zeros(count), claimed])
        lower = np.concatenate([np.where(among.free, -np.inf, 0), self._lower, np.zeros(2 * count)])
        upper = np.concatenate([zeros + np.inf, self._upper, np.full(2 * count, np.inf)])
        costs = np.concatenate([zeros, np.zeros(count) if cost is None else cost, np.full(2 * count, cost is None)])
        limits = np.append(wanted, rows[1]), np.append(wanted, rows[2])
        return linear_program(costs, matrix, limits, (lower, upper), PRECISE | {"presolve": "off"})

    def _with(self, y: Array, prices: Array) -> Array:
        return np.append(y[: self._problem.prices.start], prices.clip(self._lower, self._upper) + 0.0)


def require_convex(problem: Problem, source: Source) -> None:
    for player in problem.followers:
        if player.pricing and not (player.is_convex and player.program.properties.plain):
            if player.kind == INTEGER:
                reason = "has integer variables, so it is not convex. Make them continuous, or fix them"
            elif player.is_convex:
                reason = "has a min, max or abs. State that with a further variable and constraints"
            else:
                reason = "is not convex, as far as its form shows. Write it as a convex problem"
            dual = source.variables[player.pricing.places[0]].name
            raise ModelError(f"The dual '{dual}' is refused. {player.name} {reason}.")
