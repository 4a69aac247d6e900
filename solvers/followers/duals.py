"""The multipliers of a convex follower at its reply. Where they are not unique, the leader takes its favourite."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from stackelberg.base.arrays import Array, Mask
from stackelberg.models.errors import ModelError
from stackelberg.models.rows import FEASIBILITY_TOLERANCE
from stackelberg.solvers.symbolic.batch import Batch
from stackelberg.solvers.symbolic.classes import INTEGER, Player, Pricing
from stackelberg.solvers.symbolic.derivatives import depends_on, gradient, jacobian
from stackelberg.solvers.symbolic.problem import Problem
from stackelberg.solvers.symbolic.program import chosen

from .lp import TOLERANCES
from .matrices import Pattern, best_multipliers

# A row binds if its slack is below the first of these shares that leaves the reply stationary.
_BINDING, _STATIONARY = (1e-9, 1e-7, 1e-5), 1e-6
_UNBOUNDED, _LARGEST = 3, 1e12


class _Multipliers(NamedTuple):
    """All v with normals·v = normals·`one`, and v ≥ 0 unless `free`. The duals are prices·v."""

    normals: Any
    one: Array
    free: Mask
    prices: Any


class _Priced:
    def __init__(self, problem: Problem, player: Player, pricing: Pricing) -> None:
        program, count = player.program, problem.prices.stop - problem.prices.start
        rows, self._equality = program.rows_with_bounds
        self._pattern = Pattern(jacobian(rows, program.variables))
        slopes = gradient(program.objective, program.variables) * program.widths
        outputs = [slopes, rows, self._pattern.entries, program.widths, program.objective_reach, program.row_reaches]
        self._measure = Batch([problem.x, problem.y], outputs)
        spread = sparse.eye_array(count, format="csr")[:, pricing.places - problem.prices.start]
        self._prices = sparse.csc_array(
            spread @ pricing.weights @ sparse.eye_array(len(program.equality), rows.numel())
        )

    def at(self, x: Array, y: Array) -> _Multipliers | None:
        slopes, rows, entries, widths, (size,), reaches = self._measure.one(x, y)
        if not all(np.isfinite(part).all() for part in (slopes, rows, entries)):
            return None
        pattern, size = self._pattern, size or 1.0
        scaled = pattern.matrix(entries * widths[pattern.columns] / reaches[pattern.rows].clip(1e-300))
        for share in _BINDING:
            binding = np.flatnonzero((self._equality | (rows >= -share * reaches)) & (reaches > 0))
            normals, free = scaled[binding], self._equality[binding]
            forces = best_multipliers(slopes / size, normals, free)
            if np.abs(slopes / size + normals.T @ forces).max() <= _STATIONARY:
                prices = self._prices[:, binding] @ sparse.diags_array(size / reaches[binding])
                return _Multipliers(sparse.csr_array(normals.T), forces, free, prices)
        return None


class Duals:
    """`unbounded` says that the leader could once have gained without limit, and `barred` that a dual's bounds bit."""

    def __init__(self, problem: Problem) -> None:
        self._problem, leader = problem, problem.leader
        self._priced = [_Priced(problem, p, p.stated.pricing) for p in problem.players[1:] if p.stated.pricing]
        symbols = problem.y[problem.prices]
        involved = depends_on(leader.rows, symbols)
        values, self._equality = ca.vertcat(leader.objective, chosen(leader.rows, involved)), leader.equality[involved]
        self._leaders_view = Batch([problem.x, problem.y], [values, jacobian(values, symbols)])
        self._is_linear = bool(ca.is_linear(values, symbols))
        self._lower, self._upper = (end[problem.prices] for end in problem.reply_bounds)
        self.unbounded = self.barred = False

    def completed(self, x: Array, y: Array) -> Array | None:
        """With true duals in place of those that it claims."""
        sets = [found for follower in self._priced if (found := follower.at(x, y))]
        if len(sets) < len(self._priced):
            return None
        whole = _Multipliers(
            sparse.block_diag([each.normals for each in sets], format="csr"),
            np.concatenate([each.one for each in sets]), np.concatenate([each.free for each in sets]),
            sparse.hstack([each.prices for each in sets], format="csr"),
        )  # fmt: skip
        points = [self._with(y, prices) for prices in self._offers(x, y, whole)]
        self.barred |= not points
        if not points:
            return None
        return self._problem.favourite(x, points, FEASIBILITY_TOLERANCE / 10)

    def _offers(self, x: Array, y: Array, among: _Multipliers) -> Iterator[Array]:
        """The best for the leader, to first order, and those nearest to the claim."""
        one, count = among.prices @ among.one, len(self._lower)
        normals = among.normals
        if normals.shape[1] <= min(normals.shape[0], 300) and np.linalg.matrix_rank(normals.toarray(), 1e-9) == len(
            among.one
        ):
            slack = 1e-9 * (abs(among.prices) @ np.abs(among.one))
            yield from [one] * bool(((one >= self._lower - slack) & (one <= self._upper + slack)).all())
            return
        claimed = np.where(np.abs(claimed := y[self._problem.prices]) < _LARGEST, claimed, 0.0)
        values, slopes = self._leaders_view.one(x, self._with(y, claimed))
        slopes = np.nan_to_num(slopes.reshape(count, -1).T)
        limits = slopes[1:] @ claimed.clip(self._lower, self._upper) - np.nan_to_num(values[1:])
        rows = np.vstack([slopes[1:], -slopes[1:][self._equality]]), np.append(limits, -limits[self._equality])
        best, status = self._solved(among, claimed, slopes[0] / (np.abs(slopes[0]).max() or 1), rows)
        self.unbounded |= status == _UNBOUNDED and self._is_linear
        if best is not None and slopes[0].all():
            yield best
        if best is None or not (self._is_linear and slopes[0].all()):
            nearest = self._solved(among, claimed, None, (np.zeros((0, count)), np.zeros(0)))[0]
            yield from (prices for prices in (nearest, best) if prices is not None)

    def _solved(
        self, among: _Multipliers, claimed: Array, cost: Array | None, rows: tuple[Array, Array]
    ) -> tuple[Array | None, int]:
        """Over the multipliers, the duals and their distances from the claim, which count where there is no cost."""
        count, zeros, eye = len(claimed), np.zeros(len(among.one)), sparse.eye_array(len(claimed))
        matrix = sparse.block_array(
            [[among.normals, None, None, None], [among.prices, -eye, None, None], [None, eye, -eye, eye]]
        )
        lower = np.concatenate([np.where(among.free, -np.inf, 0), self._lower, np.zeros(2 * count)])
        upper = np.concatenate([zeros + np.inf, self._upper, np.full(2 * count, np.inf)])
        found = linprog(
            np.concatenate([zeros, np.zeros(count) if cost is None else cost, np.full(2 * count, cost is None)]),
            np.pad(rows[0], ((0, 0), (len(zeros), 2 * count))), rows[1],
            matrix, np.concatenate([among.normals @ among.one, np.zeros(count), claimed]),
            np.column_stack([lower, upper]), method="highs-ds", options=TOLERANCES | {"presolve": False},
        )  # fmt: skip
        return None if found.status else found.x[len(zeros) : len(zeros) + count], found.status

    def _with(self, y: Array, prices: Array) -> Array:
        return np.append(y[: self._problem.prices.start], prices.clip(self._lower, self._upper) + 0.0)


def require_convex(problem: Problem) -> None:
    names = [dual.name for dual in problem.structure.duals]
    for player in problem.players[1:]:
        if (pricing := player.stated.pricing) and not (player.is_convex and player.program.is_plain):
            if player.kind == INTEGER:
                reason = "has integer variables, so it is not convex. Make them continuous, or fix them"
            elif player.is_convex:
                reason = "has a min, max or abs. State that with a further variable and constraints"
            else:
                reason = "is not convex, as far as its form shows. Write it as a convex problem"
            dual = names[pricing.places[0] - problem.prices.start]
            raise ModelError(f"The dual '{dual}' is refused. {player.program.level.name} {reason}.")
