"""An integer follower's reply where no solver is named: by HiGHS if it is linear, and otherwise by SCIP."""

import math
from functools import cached_property, lru_cache

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.models.rows import FEASIBILITY_TOLERANCE
from stackelberg.solvers.symbolic.classes import Player
from stackelberg.solvers.symbolic.ipopt import PartialIpopt, Status
from stackelberg.solvers.symbolic.program import Program
from stackelberg.solvers.symbolic.scip import Outcome

from .certificates import GlobalReply
from .lp import FollowersLp


class HeldIntegers:
    """Ipopt on the continuous variables alone, to give them the digits that SCIP does not."""

    def __init__(self, program: Program) -> None:
        self._program = program

    def polished(self, x: Array, y: Array) -> tuple[Array, float]:
        """With its value, which is infinite unless it is feasible."""
        program = self._program
        points = [y := np.where(program.integer, y.round() + 0.0, y).clip(program.lower, program.upper)]
        if not program.integer.all():
            points.append(self._ipopt.solve(y, x, program.lower, program.upper)[0])
        values, violations = program.measure(np.array(points), np.tile(x, (len(points), 1)))
        values[violations > FEASIBILITY_TOLERANCE / 10] = np.inf
        # Ipopt's point is the sharper, even where the other gains a little from missing a constraint.
        kept = -1 if values[-1] <= values[0] + 1e-8 * (abs(values[0]) + 1) else 0
        return points[kept], float(values[kept])

    @cached_property
    def _ipopt(self) -> PartialIpopt:
        program = self._program
        return PartialIpopt(
            program.variables, program.integer, program.given, *program.rounded, program.equality,
            widths=program.widths, rounding=program.rounding, options={"acceptable_compl_inf_tol": 1e-11},
        )  # fmt: skip


class IntegerEngine:
    last_error: str | None = None

    def __init__(self, player: Player) -> None:
        self._player, self._held = player, HeldIntegers(player.program)
        self._searched = lru_cache(1)(self._search)

    def solve(self, x: Array, start: Array, warm: bool = False) -> tuple[Array, Status]:
        """Where SCIP does not finish, the `start` may be the better reply."""
        if self._player.is_linear:
            point, status = self._linear.at(x).by_branching()
            if status == "infeasible":
                return start, status
            if point is not None and status == "solved" and self._is_feasible(x, y := point[: len(start)]):
                return y, status
        found = self._searched(x.tobytes())
        if found.unbounded:
            return found.points[0] if found.points else start, "unbounded"
        if not found.points:
            return start, "infeasible" if found.bound == math.inf else "failed"
        tried = [self._held.polished(x, y) for y in (found.points[0], *[start] * (not found.finished))]
        best, value = min(tried, key=lambda pair: pair[1])
        return best, "solved" if value < math.inf else "failed"

    def _search(self, x: bytes) -> Outcome:
        return GlobalReply(self._player, 0).search(np.frombuffer(x))

    def _is_feasible(self, x: Array, y: Array) -> bool:
        return bool(self._player.program.measure(y[None], x[None])[1][0] <= FEASIBILITY_TOLERANCE)

    @cached_property
    def _linear(self) -> FollowersLp:
        return FollowersLp(self._player)
