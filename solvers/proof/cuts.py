"""Choose the reply for a value cut, where a follower's optimality conditions are not enough."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from stackelberg.base.arrays import Array, Mask
from stackelberg.models.forms import (
    Form,
    call,
    constant_of,
    depend_on,
    expanded,
    is_linear,
    normalised,
    number,
    plus,
    substituted,
    variable,
    weighted,
)  # fmt: skip
from stackelberg.solvers.backends.outcome import Limits
from stackelberg.solvers.backends.scip.session import in_stages
from stackelberg.solvers.problem.calculus import gradient
from stackelberg.solvers.problem.functions import Functions, as_matrix
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.problem.program import Draft
from stackelberg.solvers.problem.scales import least_size
from stackelberg.solvers.reductions.restatements import capped
from stackelberg.solvers.reductions.value_cuts import Cut, value_cut

# A cut between replies that are nearer than this would be lost in SCIP's tolerance.
_TIE = 1e-6
# A cut's point gives up this share of its advantage, to lie well inside the constraints. With integers, or else this.
_GIVEN_UP = (0.4, 0.99)
# How far inside the rows that the leader moves a point lies: at best, and at least. Nearer than that, a row binds.
_WELL_INSIDE, _INSIDE = 1e-3, 1e-6
_ROUNDING, _MOST_TRACKED, _EFFORT = 1e-13, 300, Limits(seconds=2.0, nodes=200)
# What a solver may leave of a 0, and the share of a reply's advantage that may go to clearing it away.
_RESIDUE, _SPARED = 1e-7, 1e-3
_CAP = 1e3


class Cutter:
    """For one follower. Its x is all that it takes as given."""

    def __init__(self, problem: Problem, k: int, seed: int) -> None:
        self._problem, self._k, self._seed, self._player = problem, k, seed, (player := problem.followers[k])
        program = player.program.expanded.only_rows(player.program.properties.binding)
        self._program = program = program.with_forms([program.objective, *map(normalised, program.rows)])
        self._own, self._given = (np.flatnonzero(program.own == own) for own in (True, False))
        self._moving, places = depend_on(program.rows, ~program.own), player.columns[self._given]
        self._lower, self._upper = (end[places] for end in problem.leader.program.bounds)
        self._cap = math.inf
        self._discrete = problem.integer[places] | np.isin(places, [*problem.leader.choices])

    def against(self, x: Array, best: Array, claimed: Array) -> Cut | None:
        """One that excludes or touches the `claimed` reply at x, given the `best` one there."""
        low, high, player = self._values(best, x)[0], self._values(claimed, x)[0], self._player
        if not (player.program.properties.total and low < high - _TIE * (abs(high) + least_size(player, best, x))):
            return None
        cap, program = _CAP * player.finest, self._program
        lower = Functions([capped(program.objective, program.bounds, cap)], program.size)(program.joined(claimed, x))[0]
        # A cut keeps its digits if penalties are capped. It still excludes a reply that does not pay them.
        self._cap = cap if lower >= high - _SPARED * (high - low) else math.inf
        spared = _SPARED * (high - low)
        if tracking := self._tracking(x, best := self._cleared(best, x, spared)):
            return tracking
        for share in () if (self._program.equality & self._moving).any() else _GIVEN_UP[: 1 + player.integer.any()]:
            if (point := self._inner_point(x, best, low + share * (high - low), high)) is not None:
                return self._cut(list(map(number, self._cleared(point, x, spared, _INSIDE))), self._moving)
        cut = self._until_a_move(x, best)
        return self._tracking(x, best, stepping=True) if cut is None and player.integer.any() else cut

    def _values(self, y: Array, x: Array) -> Array:
        """The objective, and then the rows."""
        return self._program.functions(self._program.joined(y, x))

    def _cut(self, reply: list[Form], reached: Mask, escapes: Sequence[Form] = (), strict: bool = False) -> Cut:
        values = dict(zip(self._own.tolist(), reply, strict=True))
        choices = value_cut(self._program, values, self._program.only_rows(reached).rows, self._cap)
        marks = [False, *[True] * int(reached.sum()), *[strict] * len(escapes)]
        return Cut(self._problem.shared(self._k, [*choices, *escapes]), marks)

    def _cleared(self, y: Array, x: Array, spared: float, margin: float = 0.0) -> Array:
        """Times a decision, a residue of 1e-17 would be a coefficient that SCIP cannot hold."""
        for residue in (_RESIDUE, _ROUNDING):
            clear = np.where(np.abs(y) < residue * (1 + np.abs(y).max()), 0.0, y)
            clear = clear.clip(self._player.lower, self._player.upper)
            is_as_good = self._values(clear, x)[0] <= self._values(y, x)[0] + spared
            if is_as_good and self._is_inside(clear, x, margin, 0.0 if margin else _ROUNDING):
                return clear
        return y

    def _until_a_move(self, x: Array, best: Array) -> Cut | None:
        """A row that binds holds until a decision in it moves its way. A discrete one must move a whole step."""
        program, choices, moves, escapes = self._program, self._problem.leader.choices, set[tuple[int, int]](), []
        if not self._is_inside(best, x, 0, _ROUNDING):
            return None
        tight, reply = self._moving & (program.equality | (self._values(best, x)[1:] > -_INSIDE)), [*map(number, best)]
        rows = expanded(substituted(program.only_rows(tight).rows, dict(zip(self._own.tolist(), reply, strict=True))))
        for row, equal in zip(rows, program.equality[tight], strict=True):
            for j, slope in gradient([(number(1), row)], ~program.own).items():
                level = constant_of(slope) if program.properties.plain and not equal else None
                moves |= {(j, sign) for sign in ([1, -1] if level is None else [int(np.sign(level))])}
        for j, sign in sorted(moves):
            if x[i := self._given.searchsorted(j)] == (self._upper if sign > 0 else self._lower)[i]:
                continue
            if not self._discrete[i]:
                return None
            ahead = sign * (choices[j] - x[i]) if j in choices else np.ones(1)
            escapes.append(weighted([j], [(slope := -sign / ahead[ahead > 0].min())], 1 - slope * x[i]))
        return self._cut(reply, self._moving & ~tight, escapes)

    def _inner_point(self, x: Array, best: Array, ceiling: float, claimed: float) -> Array | None:
        """One that missed a constraint by a hair could cut off the optimum, so the fixed ones must hold exactly."""
        if self._is_inside(best, x, _WELL_INSIDE):
            return best
        player, program = self._player, self._program.at(self._program.joined(best, x))
        draft, margins = Draft(program), np.where(self._moving, 1, _WELL_INSIDE) * ~program.equality
        share = draft.variable(0, 1)
        draft.rows = [row | weighted([share], [margin]) for row, margin in zip(draft.rows, margins, strict=True)]
        draft.require(plus(program.objective, number(ceiling), -1))
        for found in in_stages(draft.finished(variable(share, -1.0)), _EFFORT, self._seed).points:
            inner = np.where(integer := player.integer, found[:-1].round(), found[:-1]).clip(player.lower, player.upper)
            # The nearer the best reply, the deeper the cut.
            for y in [best + 0.1 * (inner - best)] * np.array_equal(inner[integer], best[integer]) + [inner]:
                if self._is_inside(y, x, _INSIDE) and self._values(y, x)[0] < (ceiling + claimed) / 2:
                    return y
        return best if self._is_inside(best, x, _INSIDE) else None

    def _is_inside(self, y: Array, x: Array, margin: float, rounding: float = 0.0) -> bool:
        rows, size = self._values(y, x)[1:], 1 + np.abs(y).max()
        # Whole numbers meet a row exactly, or miss it by the rounding of its coefficients.
        slack = size * max(rounding, _ROUNDING * self._player.integer.any()) - margin * self._moving
        return bool(np.where(self._program.equality, np.abs(rows) <= _ROUNDING * size, rows <= slack).all())

    @cached_property
    def _polyhedron(self) -> tuple[Array, Array, Array] | None:
        """The slopes of its rows and bounds in y and in x, and their constants, if all are linear in both."""
        program = self._program.with_bound_rows
        applies = len(self._own) <= _MOST_TRACKED and self._moving.any() and self._program.properties.plain
        if not (applies and all(map(is_linear, program.rows))):
            return None
        slopes, constants = as_matrix(program.rows, program.size)
        return slopes[:, self._own].toarray(), slopes[:, self._given].toarray(), constants

    def _tracking(self, x: Array, best: Array, stepping: bool = False) -> Cut | None:
        """A cut whose reply moves with x, so as to stay on the rows that bind. A fixed one would leave them at once.

        With `stepping` it stays on as many as it can, and is barred just beyond the others.
        """
        if self._polyhedron is None:
            return None
        player, (own, given, constants), equal = self._player, self._polyhedron, self._program.with_bound_rows.equality
        values, noise = own @ best + given @ x + constants, _ROUNDING * (1 + np.abs(best).max())
        held = tight = equal | (values > -_INSIDE)
        if stepping:
            held = _independent(own * ~player.integer, [*np.flatnonzero(equal), *np.flatnonzero(tight)])
        free, wanted = own[held] * ~player.integer, -np.column_stack([values[held], given[held]])
        steps = np.linalg.lstsq(free, wanted, rcond=None)[0] if given[tight].any() else None
        if steps is None or np.abs(free @ steps - wanted).max(initial=0) > noise:
            return None
        steps[player.integer] = 0
        steps[:, 1:][np.abs(steps[:, 1:]) < _ROUNDING * np.abs(steps[:, 1:]).max(axis=0)] = 0
        point, sways = best + steps[:, 0], steps[:, 1:]
        values, changes = own @ point + given @ x + constants, own @ sways + given
        if (np.where(equal, np.abs(values), values) > np.where(tight, 10 * noise, -_INSIDE / 2))[~held].any():
            return None
        changes[np.abs(changes) <= _ROUNDING * (np.abs(own) @ np.abs(sways) + np.abs(given))] = 0
        changing = changes.any(axis=1) & ~held
        if not (self._is_defined_everywhere or self._program.properties.defined):
            return None
        barring = [(i, sign) for i in np.flatnonzero(changing & tight) for sign in (1, -1)[: 1 + int(equal[i])]]
        ways, at_zero = [*((i, 1) for i in np.flatnonzero(changing & ~tight)), *barring], values - changes @ x
        escapes = [weighted(self._given, -sign * changes[i], -sign * at_zero[i]) for i, sign in ways]
        reply = [weighted(self._given, sway, at - sway @ x) for at, sway in zip(point, sways, strict=True)]
        if not self._is_defined_everywhere:
            # Outside its bounds the reply escapes anyway, but the objective must still have a value.
            reply = list(map(_confined, reply, player.lower, player.upper))
        return self._cut(reply, self._moving & False, escapes, strict=True)._replace(touches=bool(barring))

    @cached_property
    def _is_defined_everywhere(self) -> bool:
        program = self._program
        lower, upper = np.where(program.own, -np.inf, program.lower), np.where(program.own, np.inf, program.upper)
        return replace(program, lower=lower, upper=upper).properties.defined


def _independent(matrix: Array, order: Sequence[int]) -> Mask:
    """As many of these rows as are linearly independent, the earlier ones first."""
    kept, basis = np.zeros(len(matrix), bool), np.zeros((0, matrix.shape[1]))
    for i in order:
        rest = matrix[i] - basis.T @ (basis @ matrix[i])
        if (length := np.linalg.norm(rest)) > _INSIDE * np.linalg.norm(matrix[i]):
            kept[i], basis = True, np.vstack([basis, rest / length])
    return kept


def _confined(value: Form, lower: float, upper: float) -> Form:
    value = call("max", value, number(lower)) if math.isfinite(lower) else value
    return call("min", value, number(upper)) if math.isfinite(upper) else value
