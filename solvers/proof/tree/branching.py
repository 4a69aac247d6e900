"""Enforce a follower's disjunctions: cut off a node, tighten a bound, or make a child for each alternative."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyscipopt as scip

from stackelberg.base.arrays import Array, Indices
from stackelberg.solvers.symbolic.scip import Scip

from .disjunctions import Disjunction, reaches
from .handler import RESULT, Handler
from .refuter import Refuter

# The points that the pool refutes get their true reply ever more rarely, by this factor.
_SPACING = 1.05


class Branching(Handler):
    def __init__(self, tree: Scip, refuter: Refuter, seconds_left: Callable[[], float], name: str) -> None:
        matrix = refuter.quantities.matrix
        super().__init__(tree, matrix.shape[1], seconds_left)
        self._refuter, self._pool, self._quantities = refuter, refuter.pool, refuter.quantities
        self._is_added, self._holders = np.diff(matrix.indptr) != 1, list[Any]()
        for i, span in enumerate(map(slice, matrix.indptr, matrix.indptr[1:])):
            terms = [
                (self.variables[j], c) for j, c in zip(matrix.indices[span], matrix.data[span].tolist(), strict=True)
            ]
            if self._is_added[i]:
                self.added.append(tree.native.addVar(lb=None, vtype="M" if self._quantities.whole[i] else "C"))
                tree.native.addCons(scip.quicksum(c * v for v, c in terms) == self.added[-1])
            self._holders.append(self.added[-1] if self._is_added[i] else terms[0][0])
        self._visits, self._next_offer = 0, 10.0
        self.include(tree, name, enfopriority=-1, propfreq=1)

    def consinitsol(self, constraints: Any) -> None:
        self._active = [self.model.getTransformedVar(variable) for variable in self._holders]

    def completed(self, point: Array) -> Array:
        return self._quantities.at(point)[: self._quantities.count][self._is_added]

    def accepts(self, point: Array) -> bool:
        return not len(self._broken(self._refuter.rounded(point)))

    def enforce(self, point: Array) -> int:
        if not len(broken := self._broken(point := self._refuter.rounded(point))):
            return RESULT.FEASIBLE
        self._visits += 1
        if self._visits >= self._next_offer:
            self._next_offer = self._visits * _SPACING + 5
            self._offer_reply(point)
        lowest, highest = self._ranges()
        broken = broken[self._pool.counts(lowest)[broken] == 0]
        if not len(broken):
            return RESULT.FEASIBLE
        chosen = self._pool.members[broken[self._pool.counts(highest)[broken].argmin()]]
        chosen = chosen.where(reaches(highest[chosen.sides], chosen.thresholds))
        if len(chosen.sides) > 1:
            return self._branch(chosen, self._quantities.at(point), lowest, highest)
        return self._tighten(chosen) if len(chosen.sides) else RESULT.CUTOFF

    def consprop(self, *_: Any) -> dict[str, int]:
        solving = self.model.getStage() == scip.SCIP_STAGE.SOLVING
        return self.guarded(self._propagate, RESULT.DIDNOTFIND) if solving else {"result": RESULT.DIDNOTRUN}

    def _propagate(self) -> int:
        lowest, highest = self._ranges()
        alive = self._pool.counts(highest)
        if not alive.all():
            return RESULT.CUTOFF
        result = RESULT.DIDNOTFIND
        for i in np.flatnonzero((alive == 1) & (self._pool.counts(lowest) == 0)):
            last = self._pool.members[i]
            if (result := self._tighten(last.where(reaches(highest[last.sides], last.thresholds)))) == RESULT.CUTOFF:
                break
        return result

    def _broken(self, point: Array) -> Indices:
        """The members of the pool that exclude a point. If there are none, new ones are sought."""
        refuter, values = self._refuter, self._quantities.at(point)
        if len(broken := np.flatnonzero(self._pool.counts(values) == 0)):
            return broken
        reply, found = refuter.reply(point), []
        if reply.unbounded:
            found = [Disjunction(np.zeros(0, int), np.zeros(0), np.zeros(0))]
        elif reply.y is not None and (found := refuter.by_reply(point, reply.y)):
            self._offer_reply(point)
        for new in found:
            if new.excludes(values):
                self._pool.add(new)
        return np.flatnonzero(self._pool.counts(values) == 0)

    def _offer_reply(self, point: Array) -> None:
        if (y := self._refuter.reply(point).y) is not None:
            true = point.copy()
            true[self._refuter.own] = y
            self.offer(true)

    def _ranges(self) -> tuple[Array, Array]:
        """At this node, by side."""
        lower = np.array([variable.getLbLocal() for variable in self._active])
        upper = np.array([variable.getUbLocal() for variable in self._active])
        return np.concatenate([lower, -upper]), np.concatenate([upper, -lower])

    def _tighten(self, only: Disjunction) -> int:
        turned, index = divmod(int(only.sides[0]), len(self._active))
        variable, threshold = self._active[index], float(only.thresholds[0])
        if turned:
            infeasible, _ = self.model.tightenVarUb(variable, max(-threshold, variable.getLbLocal()), force=True)
        else:
            infeasible, _ = self.model.tightenVarLb(variable, min(threshold, variable.getUbLocal()), force=True)
        return RESULT.CUTOFF if infeasible else RESULT.REDUCEDDOM

    def _branch(self, chosen: Disjunction, values: Array, lowest: Array, highest: Array) -> int:
        """A child also misses the thresholds of those before it, so that no point is searched twice."""
        model, count, whole = self.model, len(self._active), self._quantities.whole
        sides, thresholds = chosen.sides, np.minimum(chosen.thresholds, highest[chosen.sides])
        order = np.argsort((thresholds - values[sides]) / np.minimum(highest[sides] - lowest[sides], 1e9))
        floors, estimate = dict[int, float](), model.getLocalEstimate()
        for rank, (side, threshold) in enumerate(zip(sides[order].tolist(), thresholds[order].tolist(), strict=True)):
            opposite = (side + count) % (2 * count)
            if threshold > -floors.get(opposite, -np.inf):
                continue
            child = model.createChild(-rank, estimate)
            for each, floor in (floors | {side: max(threshold, floors.get(side, -np.inf))}).items():
                if each < count:
                    model.chgVarLbNode(child, self._active[each], floor)
                else:
                    model.chgVarUbNode(child, self._active[each - count], -floor)
            missed = whole[side % count] - threshold
            if missed > -max(lowest[side], floors.get(side, -np.inf)):
                break
            floors[opposite] = missed
        return RESULT.BRANCHED
