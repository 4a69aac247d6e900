"""Enforce an interdicted follower's value by linear cuts, at fractional points too."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import pyscipopt as scip
from scipy import sparse

from stackelberg.base.arrays import Array
from stackelberg.solvers.followers.milp import middle_sizes
from stackelberg.solvers.symbolic.scip import Scip

from .disjunctions import TOLERANCE
from .handler import RESULT, Handler
from .interdiction import Interdiction

# A cut at a fractional point must gain this share to be worth its place.
_WORTHWHILE = 1e-3


class Cutting(Handler):
    def __init__(self, tree: Scip, game: Interdiction, seconds_left: Callable[[], float], name: str) -> None:
        super().__init__(tree, game.shut.shape[1], seconds_left)
        self._game, self._unit = game, float(middle_sizes(sparse.csr_array([game.profits]))[0])
        self._reply = lru_cache(10_000)(lambda closed: game.best(np.frombuffer(closed, bool) * 1.0, exact=True))
        self._losses_to_switches, self._added_cuts = sparse.csr_array(game.shut.T), set[bytes]()
        self.added = [value := tree.native.addVar(lb=None)]
        terms = zip(game.profits.tolist(), game.own.tolist(), strict=True)
        tree.native.addCons(scip.quicksum(profit / self._unit * self.variables[j] for profit, j in terms) == value)
        if (y := self._reply(bytes(len(game.own)))) is not None:
            tree.native.addCons(self._inequality(*self._cut(y, np.zeros(len(y)))))
        self.include(tree, name, enfopriority=-1, sepafreq=1, sepapriority=10**6)

    def completed(self, point: Array) -> Array:
        return np.array([self._game.profits @ point[self._game.own] / self._unit])

    def accepts(self, point: Array) -> bool:
        return self._exact_cut(point) is None

    def enforce(self, point: Array) -> int:
        if (cut := self._exact_cut(point)) is None:
            return RESULT.FEASIBLE
        if (key := np.append(*cut).tobytes()) in self._added_cuts:
            # SCIP has it already, and enforces it next.
            return RESULT.FEASIBLE
        self._added_cuts.add(key)
        self.model.addCons(self._inequality(*cut), removable=True)
        return RESULT.CONSADDED

    def conssepalp(self, *_: Any) -> dict[str, int]:
        return self.guarded(self._separate, RESULT.DIDNOTFIND)

    def _separate(self) -> int:
        point, model = self.point(), self.model
        closure = self._game.closure(point)
        y = self._game.best(closure, exact=False)
        if y is None or not self._is_broken(cut := self._cut(y, closure), point, _WORTHWHILE):
            return RESULT.DIDNOTFIND
        slopes, least = cut
        row = model.createEmptyRowUnspec(lhs=least, local=False)
        model.cacheRowExtensions(row)
        model.addVarToRow(row, self.added[0], 1.0)
        for j in np.flatnonzero(slopes).tolist():
            model.addVarToRow(row, self.variables[j], slopes[j])
        model.flushRowExtensions(row)
        infeasible = model.addCut(row, forcecut=True)
        model.addPoolCut(row)
        model.releaseRow(row)
        return RESULT.CUTOFF if infeasible else RESULT.SEPARATED

    def _exact_cut(self, point: Array) -> tuple[Array, float] | None:
        game = self._game
        closure = game.closure(point).round()
        if (y := self._reply((closure > 0).tobytes())) is None:
            return None
        if not self._is_broken(cut := self._cut(y, closure), point, TOLERANCE):
            return None
        true = point.copy()
        true[game.own] = y * (closure == 0)
        self.offer(true)
        return cut

    def _cut(self, y: Array, closure: Array) -> tuple[Array, float]:
        """The follower's value, plus these multiples of the variables, is at least this."""
        losses, profit = self._game.cut(y, closure)
        return self._losses_to_switches @ losses / self._unit, float(
            profit - losses @ self._game.shut_at_zero
        ) / self._unit

    def _is_broken(self, cut: tuple[Array, float], point: Array, share: float) -> bool:
        return bool(self.completed(point)[0] + cut[0] @ point < cut[1] - share * max(abs(cut[1]), 1))

    def _inequality(self, slopes: Array, least: float) -> Any:
        return self.added[0] + scip.quicksum(slopes[j] * self.variables[j] for j in np.flatnonzero(slopes)) >= least
