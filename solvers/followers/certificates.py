"""A follower's best reply at one decision of the leader, with a bound from SCIP."""

import math
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Mask
from stackelberg.solvers.symbolic.classes import CONVEX, LINEAR, Player
from stackelberg.solvers.symbolic.derivatives import depends_on, substitute
from stackelberg.solvers.symbolic.forms import Forms, size_of
from stackelberg.solvers.symbolic.scales import least_size
from stackelberg.solvers.symbolic.scip import Outcome, Scip

from .survey import Certificate, Survey

# A reply is proven if no other is better by this share of the follower's objective.
_TOLERANCE = 1e-5
# A cut between replies that are nearer than this would be lost in SCIP's tolerance.
_TIE = 1e-6
# The nodes and seconds that SCIP gets for a point of a search, and for the answer. It never gets all the time left.
_EFFORT, _FINAL_EFFORT, _SHARE_OF_TIME = (2000, 2.0), (50_000, 6.0), 0.5
# With no bound after this many nodes, it will find none.
_FIRST_NODES = 200
# After this many points in a row that SCIP could not settle, it waits for the answer.
_PATIENCE = 3
# A cut's point gives up this share of its advantage, to lie well inside the constraints.
_GIVEN_UP = 0.4


class _Finding(NamedTuple):
    bound: float
    points: list[Array]
    final: bool


class GlobalReply:
    def __init__(self, player: Player, seed: int) -> None:
        self._player, self._program, self._seed = player, player.program, seed
        self._known: dict[bytes, _Finding] = {}
        self._unsettled = 0

    def __call__(self, x: Array, survey: Survey, final: bool) -> Certificate:
        """For a linear or convex follower, the optimality conditions that the reply has passed are the proof."""
        if self._player.kind in (LINEAR, CONVEX) and survey.best.multipliers is not None:
            return Certificate(True, [])
        value = survey.best.value
        size = abs(value) + 10 * least_size(self._program, survey.best.y, x)

        def verdict(found: _Finding) -> Certificate:
            better = [y for y in found.points if self.value(y, x) < value - survey.tolerance]
            # A bound above a known reply shows that the arithmetic has failed.
            return Certificate(abs(value - found.bound) <= _TOLERANCE * size, better)

        if (known := self._known.get(x.tobytes())) and (any(said := verdict(known)) or known.final or not final):
            return said
        if (self._unsettled >= _PATIENCE and not final) or not self._player.stated.suits_scip:
            return Certificate(False, [])
        forms, model = self._stated(x, 0)
        unit = float(np.clip(size, 1e-3 * size_of(forms.rows[0]), size_of(forms.rows[0])))
        model.minimise(forms, forms.rows[0], unit)
        target, ceiling = (value - _TOLERANCE * size / 2) / unit, (value + 10 * _TOLERANCE * size) / unit
        found = self._solved(model, target, ceiling, *(_FINAL_EFFORT if final else _EFFORT))
        points = [np.where(self._program.integer, y.round(), y) for y in found.points[:1]]
        self._known[x.tobytes()] = known = _Finding(found.bound * unit, points, final or found.finished)
        self._unsettled = 0 if any(said := verdict(known)) else self._unsettled + 1
        return said

    @cached_property
    def _moving(self) -> Mask:
        return depends_on(self._player.stated.rows, self._program.given)

    @cached_property
    def _binding(self) -> Mask:
        return depends_on(self._player.stated.rows, self._program.variables)

    @cached_property
    def _values(self) -> ca.Function:
        program, stated = self._program, self._player.stated
        return ca.Function("values", [program.variables, program.given], [stated.objective, stated.rows])

    def value(self, y: Array, x: Array) -> float:
        return float(self._values(y, x)[0])

    def cut_point(self, x: Array, best: Array, claimed: Array) -> Array | None:
        """A reply that beats the `claimed` one at x, and stays feasible near x.

        One that missed a constraint by a hair could cut off the optimum, so the fixed ones must hold exactly.
        """
        player, (low, high) = self._player.stated, (self.value(best, x), self.value(claimed, x))
        if (
            not (player.total and low < high - _TIE * (abs(high) + least_size(self._program, best, x)))
            or (player.equality & self._moving & self._binding).any()
        ):
            return None
        if self._is_inside(best, x, 1e-3):
            return best
        ceiling = low + _GIVEN_UP * (high - low)
        for inner in self._inner_points(x, ceiling):
            # The nearer the best reply, the deeper the cut.
            for y in (best + share * (inner - best) for share in (0.1, 1)):
                if self._is_inside(y, x, 1e-6) and self.value(y, x) < (ceiling + high) / 2:
                    return y
        return best if self._is_inside(best, x, 1e-6) else None

    def escapes(self) -> list[int]:
        """The rows through which a fixed reply can become infeasible."""
        return np.flatnonzero(self._moving & self._binding).tolist()

    def _is_inside(self, y: Array, x: Array, margin: float) -> bool:
        rows, equal = self._values(y, x)[1].full().ravel(), self._program.equality
        holds = np.where(equal, np.abs(rows) <= 1e-13 * (1 + np.abs(y).max()), rows <= -margin * self._moving)
        return bool(holds[self._binding].all())

    def _inner_points(self, x: Array, ceiling: float) -> list[Array]:
        program = self._program
        forms, model = self._stated(x, 1)
        model.require(forms, forms.rows[0] | {(): forms.rows[0].get((), 0.0) - ceiling})
        model.minimise(forms, {(program.size,): -1.0}, 1.0)
        points = self._solved(model, math.inf, math.inf, _FIRST_NODES, _EFFORT[1]).points
        return [point[:-1].clip(program.lower, program.upper) for point in points]

    def _stated(self, x: Array, margins: int) -> tuple[Forms, Scip]:
        """The follower's constraints at x. With a margin, a last variable keeps the inequalities apart from 0."""
        player, program, margin = self._player.stated, self._program, ca.SX.sym("margin", margins)
        rows = player.rows + (
            ca.DM(np.where(self._moving, 1, 1e-3) * ~player.equality) * margin if margins and player.rows.numel() else 0
        )
        at_x = substitute(ca.vertcat(player.objective, rows), program.given, ca.SX(ca.DM(x)))
        forms = Forms(ca.vertcat(program.variables, margin), at_x)
        lower, upper = np.append(program.lower, [0] * margins), np.append(program.upper, [1] * margins)
        model = Scip(lower, upper, np.pad(program.integer, (0, margins)), self._seed)
        for i in np.flatnonzero(self._binding):
            model.require(forms, forms.rows[i + 1], bool(player.equality[i]))
        return forms, model

    @staticmethod
    def _solved(model: Scip, target: float, ceiling: float, most_nodes: int, seconds: float) -> Outcome:
        with clock.at_most(min(seconds, _SHARE_OF_TIME * clock.seconds_left())):
            found = model.solve(target, ceiling, min(most_nodes, _FIRST_NODES))
            goes_on = not found.finished and -math.inf < found.bound < target and most_nodes > _FIRST_NODES
            return model.solve(target, ceiling, most_nodes) if goes_on else found
