"""Cuts for a follower whose optimality conditions are not enough: wherever ŷ is feasible, it does as well as with ŷ."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from stackelberg.base.arrays import Array, Mask
from stackelberg.solvers.followers.certificates import GlobalReply
from stackelberg.solvers.symbolic.derivatives import depends_on, jacobian, substitute
from stackelberg.solvers.symbolic.problem import Problem
from stackelberg.solvers.symbolic.program import bounds_as_rows, chosen
from stackelberg.solvers.symbolic.scales import least_size

from .strictness import strict_step

# A cut between replies that are nearer than this would be lost in SCIP's tolerance.
_TIE = 1e-6
# A cut's point gives up this share of its advantage, to lie well inside the constraints. With integers, or else this.
_GIVEN_UP = (0.4, 0.99)
# How far inside the rows that the leader moves a point lies: at best, and at least. Nearer than that, a row binds.
_WELL_INSIDE, _INSIDE = 1e-3, 1e-6
_ROUNDING, _MOST_TRACKED = 1e-13, 300
# What a solver may leave of a 0, and the share of a reply's advantage that may go to clearing it away.
_RESIDUE, _SPARED = 1e-7, 1e-3


class Cut(NamedTuple):
    """At least one of these expressions in x and y is ≤ 0. The last ones hold `steps` that make them strict."""

    choices: ca.SX
    steps: Sequence[float] = ()

    @property
    def step_by_choice(self) -> Array:
        return np.pad(np.array(self.steps, float), (self.choices.numel() - len(self.steps), 0))


class Givens(NamedTuple):
    """The values that what a follower takes as given may have."""

    lower: Array
    upper: Array
    discrete: Mask
    choices: dict[int, Array]

    @classmethod
    def of(cls, problem: Problem, k: int) -> "Givens":
        leader, (lower, upper) = problem.leader, problem.reply_bounds
        discrete = problem.given(k, leader.discrete.astype(float), problem.integer[leader.size :].astype(float)) > 0
        return cls(
            problem.given(k, leader.lower, lower), problem.given(k, leader.upper, upper), discrete, leader.choices
        )


class Cuts:
    def __init__(self, reply: GlobalReply, givens: Givens) -> None:
        self._givens = givens
        self._reply, self._stated, self._program = reply, reply.player.stated, reply.player.program
        rows, (x, y) = self._stated.rows, (self._program.given, self._program.variables)
        self._moving, self._binding = depends_on(rows, x), depends_on(rows, y)
        self._rows = ca.Function("rows", [y, x], [rows])

    def against(self, x: Array, best: Array, claimed: Array) -> Cut | None:
        """One that excludes the `claimed` reply at x, given the `best` one there."""
        low, high = self._reply.value(best, x), self._reply.value(claimed, x)
        if not (self._stated.total and low < high - _TIE * (abs(high) + least_size(self._program, best, x))):
            return None
        spared = _SPARED * (high - low)
        if tracking := self._tracking(x, best := self._cleared(best, x, spared)):
            return tracking
        linking = self._moving & self._binding
        for share in () if (self._program.equality & linking).any() else _GIVEN_UP[: 1 + self._program.integer.any()]:
            if (point := self._inner_point(x, best, low + share * (high - low), high)) is not None:
                point = self._cleared(point, x, spared, _INSIDE)
                return Cut(self._cut(ca.SX(ca.DM(point)), chosen(self._stated.rows, linking)))
        cut = self._until_a_move(x, best)
        return self._tracking(x, best, stepping=True) if cut is None and self._program.integer.any() else cut

    def _cleared(self, y: Array, x: Array, spared: float, margin: float = 0.0) -> Array:
        """Times a decision, a residue of 1e-17 would be a coefficient that SCIP cannot hold."""
        program = self._program
        for residue in (_RESIDUE, _ROUNDING):
            clear = np.where(np.abs(y) < residue * (1 + np.abs(y).max()), 0.0, y).clip(program.lower, program.upper)
            is_as_good = self._reply.value(clear, x) <= self._reply.value(y, x) + spared
            if is_as_good and self._is_inside(clear, x, margin, 0.0 if margin else _ROUNDING):
                return clear
        return y

    def _until_a_move(self, x: Array, best: Array) -> Cut | None:
        """A row that binds holds until a decision in it moves its way. A discrete one must move a whole step."""
        givens, program, rows = self._givens, self._program, self._rows(best, x).full().ravel()
        if not self._is_inside(best, x, 0, _ROUNDING):
            return None
        tight = self._moving & self._binding & (program.equality | (rows > -_INSIDE))
        at_best = substitute(chosen(self._stated.rows, tight), program.variables, ca.SX(ca.DM(best)))
        slopes, equal, moves = jacobian(at_best, program.given), program.equality[tight], set()
        for i, j in zip(*slopes.sparsity().get_triplet(), strict=True):
            one_way = slopes[i, j].is_constant() and not equal[i] and program.is_plain
            moves |= {(j, sign) for sign in ([int(np.sign(float(slopes[i, j])))] if one_way else [1, -1]) if sign}
        escapes = []
        for j, sign in sorted(moves):
            if x[j] == (givens.upper if sign > 0 else givens.lower)[j]:
                continue
            if not givens.discrete[j]:
                return None
            ahead = sign * (givens.choices[j] - x[j]) if j in givens.choices else np.ones(1)
            escapes.append(1 - sign * (program.given[j] - x[j]) / ahead[ahead > 0].min())
        loose = chosen(self._stated.rows, self._moving & self._binding & ~tight)
        return Cut(ca.vertcat(self._cut(ca.SX(ca.DM(best)), loose), *escapes))

    def _cut(self, reply: ca.SX, escapes: ca.SX) -> ca.SX:
        at_reply = substitute(ca.vertcat(self._stated.objective, escapes), self._program.variables, ca.densify(reply))
        return ca.vertcat(self._stated.objective, ca.SX.zeros(escapes.numel())) - at_reply

    def _inner_point(self, x: Array, best: Array, ceiling: float, claimed: float) -> Array | None:
        """One that missed a constraint by a hair could cut off the optimum, so the fixed ones must hold exactly."""
        if self._is_inside(best, x, _WELL_INSIDE):
            return best
        integer = self._program.integer
        for inner in self._reply.inner_points(x, ceiling, np.where(self._moving, 1, _WELL_INSIDE)):
            # The nearer the best reply, the deeper the cut.
            for y in [best + 0.1 * (inner - best)] * np.array_equal(inner[integer], best[integer]) + [inner]:
                if self._is_inside(y, x, _INSIDE) and self._reply.value(y, x) < (ceiling + claimed) / 2:
                    return y
        return best if self._is_inside(best, x, _INSIDE) else None

    def _is_inside(self, y: Array, x: Array, margin: float, rounding: float = 0.0) -> bool:
        rows, equal = self._rows(y, x).full().ravel(), self._program.equality
        size = 1 + np.abs(y).max()
        # Whole numbers meet a row exactly, or miss it by the rounding of its coefficients.
        slack = size * np.maximum(rounding, _ROUNDING * self._program.integer.any()) - margin * self._moving
        holds = np.where(equal, np.abs(rows) <= _ROUNDING * size, rows <= slack)
        return bool(holds[self._binding].all())

    @cached_property
    def _polyhedron(self) -> tuple[ca.SX, Array, Array] | None:
        """Its rows and bounds, which are equalities, and their slopes in y and x, if all are linear in both."""
        program, stated = self._program, self._stated
        limits, pinned = bounds_as_rows(program.variables, program.lower, program.upper)
        rows = ca.vertcat(chosen(stated.rows, self._binding), limits)
        if program.size > _MOST_TRACKED or not (self._moving & self._binding).any() or not program.is_plain:
            return None
        slopes = jacobian(rows, ca.vertcat(program.variables, program.given))
        if not slopes.is_constant():
            return None
        return rows, np.append(program.equality[self._binding], pinned), ca.evalf(slopes).full()

    def _tracking(self, x: Array, best: Array, stepping: bool = False) -> Cut | None:
        """A cut whose reply moves with x, so as to stay on the rows that bind. A fixed one would leave them at once.

        With `stepping` it stays on as many as it can, and is barred a small step beyond the others.
        """
        if self._polyhedron is None:
            return None
        program, (rows, equal, slopes) = self._program, self._polyhedron
        levels = ca.Function("levels", [program.variables, program.given], [rows])
        values, (own, given) = levels(best, x).full().ravel(), np.split(slopes, [program.size], axis=1)
        held = tight = equal.astype(bool) | (values > -_INSIDE)
        if stepping:
            held = _independent(own * ~program.integer, [*np.flatnonzero(equal), *np.flatnonzero(tight)])
        free, wanted = own[held] * ~program.integer, -np.column_stack([values[held], given[held]])
        steps = np.linalg.lstsq(free, wanted, rcond=None)[0] if given[tight].any() else None
        if steps is None or np.abs(free @ steps - wanted).max(initial=0) > (
            noise := _ROUNDING * (1 + np.abs(best).max())
        ):
            return None
        steps[program.integer] = 0
        steps[:, 1:][np.abs(steps[:, 1:]) < _ROUNDING * np.abs(steps[:, 1:]).max(axis=0)] = 0
        point, sways = best + steps[:, 0], steps[:, 1:]
        values = levels(point, x).full().ravel()
        if (np.where(equal, np.abs(values), values) > np.where(tight, 10 * noise, -_INSIDE / 2))[~held].any():
            return None
        reply = ca.DM(point) + ca.sparsify(ca.DM(sways)) @ (program.given - x)
        changes, givens = own @ sways + given, self._givens
        changes[np.abs(changes) <= _ROUNDING * (np.abs(own) @ np.abs(sways) + np.abs(given))] = 0
        changing = changes.any(axis=1) & ~held
        ways = [(i, 1) for i in np.flatnonzero(changing & ~tight)]
        barring = [(i, sign) for i in np.flatnonzero(changing & tight) for sign in (1, -1)[: 1 + int(equal[i])]]
        strict = [strict_step(changes[i], x, givens.upper - givens.lower, givens.discrete, own[i]) for i, _ in barring]
        if not all(strict):
            return None
        escapes = ca.vertcat(
            ca.SX(0, 1),
            *(
                step - sign * (values[i] + ca.dot(ca.DM(changes[i]), program.given - x))
                for (i, sign), step in zip(ways + barring, [0.0] * len(ways) + strict, strict=True)
            ),
        )
        if not self._is_defined_everywhere:
            if not self._stated.defined:
                return None
            # Outside its bounds the reply escapes anyway, but the objective must still have a value.
            reply = ca.vertcat(*map(_confined, ca.vertsplit(reply), program.lower, program.upper))
        return Cut(ca.vertcat(self._cut(reply, ca.SX(0, 1)), escapes), strict)

    @cached_property
    def _is_defined_everywhere(self) -> bool:
        stated = self._stated
        lower, upper = np.where(stated.own, -np.inf, stated.lower), np.where(stated.own, np.inf, stated.upper)
        return replace(stated, lower=lower, upper=upper).defined


def _independent(matrix: Array, order: Sequence[int]) -> Mask:
    """As many of these rows as are linearly independent, the earlier ones first."""
    kept, basis = np.zeros(len(matrix), bool), np.zeros((0, matrix.shape[1]))
    for i in order:
        rest = matrix[i] - basis.T @ (basis @ matrix[i])
        if (length := np.linalg.norm(rest)) > _INSIDE * np.linalg.norm(matrix[i]):
            kept[i], basis = True, np.vstack([basis, rest / length])
    return kept


def _confined(value: ca.SX, lower: float, upper: float) -> ca.SX:
    value = ca.fmax(value, lower) if math.isfinite(lower) else value
    return ca.fmin(value, upper) if math.isfinite(upper) else value
