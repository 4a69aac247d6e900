"""A follower's best reply at one decision of the leader, with a bound from SCIP."""

import math
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.solvers.symbolic.classes import Player
from stackelberg.solvers.symbolic.derivatives import depends_on, substitute
from stackelberg.solvers.symbolic.forms import Forms, size_of
from stackelberg.solvers.symbolic.scales import least_size
from stackelberg.solvers.symbolic.scip import Outcome, Scip

from .survey import Certificate, Survey

# A reply is proven if no other is better by this share of the follower's objective.
_TOLERANCE = 1e-5
# The nodes and seconds that SCIP gets for a point of a search, and for the answer. It never gets all the time left.
_EFFORT, _FINAL_EFFORT, _SHARE_OF_TIME = (2000, 2.0), (50_000, 6.0), 0.5
# With no bound after this many nodes, it will find none.
_FIRST_NODES = 200
# After this many points in a row that SCIP could not settle, it waits for the answer.
_PATIENCE = 3


class _Finding(NamedTuple):
    bound: float
    points: list[Array]
    final: bool
    size: float


class GlobalReply:
    def __init__(self, player: Player, seed: int) -> None:
        self.player, self._program, self._seed = player, player.program, seed
        self._known: dict[bytes, _Finding] = {}
        self._unsettled = 0

    def __call__(self, x: Array, survey: Survey, final: bool) -> Certificate:
        """For a linear or convex follower, the optimality conditions that the reply has passed are the proof."""
        if self.player.is_convex and survey.best.multipliers is not None:
            return Certificate(True, [])
        value = survey.best.value
        # Where the objective is level at this x, the survey knows what counts as a difference.
        size = max(abs(value) + 10 * least_size(self._program, survey.best.y, x), survey.tolerance / _TOLERANCE)

        def verdict(found: _Finding) -> Certificate:
            better = [y for y in found.points if self.value(y, x) < value - survey.tolerance]
            # A bound above a known reply shows that the arithmetic has failed.
            return Certificate(abs(value - found.bound) <= _TOLERANCE * size, better)

        known = self._known.get(x.tobytes())
        if known and (any(said := verdict(known)) or (known.final and known.size <= 2 * size) or not final):
            return said
        if (self._unsettled >= _PATIENCE and not final) or not self.player.stated.suits_scip:
            return Certificate(False, [])
        forms, model = self._stated(x)
        unit = float(np.clip(size, 1e-3 * size_of(forms.rows[0]), size_of(forms.rows[0])))
        model.minimise(forms, forms.rows[0], unit)
        target, ceiling = (value - _TOLERANCE * size / 2) / unit, (value + 10 * _TOLERANCE * size) / unit
        found = self._solved(model, target, ceiling, *(_FINAL_EFFORT if final else _EFFORT))
        points = [np.where(self._program.integer, y.round(), y) for y in found.points[:1]]
        self._known[x.tobytes()] = known = _Finding(found.bound * unit, points, final or found.finished, size)
        self._unsettled = 0 if any(said := verdict(known)) else self._unsettled + 1
        return said

    def search(self, x: Array) -> Outcome:
        """For a best reply, with none known."""
        forms, model = self._stated(x)
        model.minimise(forms, forms.rows[0], size_of(forms.rows[0]))
        return self._solved(model, math.inf, math.inf, *_EFFORT)

    @cached_property
    def _objective(self) -> ca.Function:
        return ca.Function("objective", [self._program.variables, self._program.given], [self.player.stated.objective])

    def value(self, y: Array, x: Array) -> float:
        return float(self._objective(y, x))

    def inner_points(self, x: Array, ceiling: float, margins: Array) -> list[Array]:
        """Replies that cost at most the `ceiling`, and keep each inequality as many `margins` from 0 as they can."""
        program = self._program
        forms, model = self._stated(x, margins * ~program.equality)
        model.require(forms, forms.rows[0] | {(): forms.rows[0].get((), 0.0) - ceiling})
        model.minimise(forms, {(program.size,): -1.0}, 1.0)
        points = self._solved(model, math.inf, math.inf, _FIRST_NODES, _EFFORT[1]).points
        return [np.where(program.integer, y[:-1].round(), y[:-1]).clip(program.lower, program.upper) for y in points]

    def _stated(self, x: Array, margins: Array | None = None) -> tuple[Forms, Scip]:
        """The follower's constraints at x. With `margins`, a last variable multiplies them."""
        stated, program, added = self.player.stated, self._program, int(margins is not None)
        share = ca.SX.sym("share", added)
        rows = stated.rows + (ca.DM(margins) * share if added and stated.rows.numel() else 0)
        at_x = substitute(ca.vertcat(stated.objective, rows), program.given, ca.SX(ca.DM(x)))
        forms = Forms(ca.vertcat(program.variables, share), at_x)
        lower, upper = np.append(program.lower, [0] * added), np.append(program.upper, [1] * added)
        model = Scip(lower, upper, np.pad(program.integer, (0, added)), self._seed)
        for i in np.flatnonzero(depends_on(stated.rows, program.variables)):
            model.require(forms, forms.rows[i + 1], bool(program.equality[i]))
        return forms, model

    @staticmethod
    def _solved(model: Scip, target: float, ceiling: float, most_nodes: int, seconds: float) -> Outcome:
        with clock.at_most(min(seconds, _SHARE_OF_TIME * clock.seconds_left())):
            found = model.solve(target, ceiling, min(most_nodes, _FIRST_NODES))
            goes_on = not found.finished and -math.inf < found.bound < target and most_nodes > _FIRST_NODES
            return model.solve(target, ceiling, most_nodes) if goes_on else found
