"""Enforce a follower's disjunctions: cut off a node, tighten a bound, or make a child for each alternative."""

import numpy as np

from stackelberg.base.arrays import Array, Indices
from stackelberg.models.forms import variable
from stackelberg.solvers.backends.lazy import Branch, LazyConstraint, Node, Row
from stackelberg.solvers.problem.program import Draft

from .disjunctions import Disjunction, reaches
from .refuter import Refuter

# The points that the pool refutes get their true reply ever more rarely, by this factor.
_SPACING = 1.05


class Branching(LazyConstraint):
    """Each of the refuter's quantities is held by a variable, whose bounds are then branched on."""

    propagates = True

    def __init__(self, draft: Draft, refuter: Refuter) -> None:
        self._refuter, self._pool, self._quantities = refuter, refuter.pool, (quantities := refuter.quantities)
        self._is_added, self._visits, self._next_offer = np.diff(quantities.matrix.indptr) != 1, 0, 10.0
        holders = np.append(quantities.matrix.indices, 0)[quantities.matrix.indptr[:-1]]
        for i in np.flatnonzero(self._is_added).tolist():
            holders[i] = j = draft.variable(-np.inf)
            draft.require(quantities.form(i) | variable(j, -1.0), equal=True)
            draft.whole += [j] * bool(quantities.whole[i])
        super().__init__(quantities.matrix.shape[1], holders, holders[self._is_added].tolist())

    def completed(self, point: Array) -> Array:
        return self._quantities.at(point)[: self._quantities.count][self._is_added]

    def accepts(self, point: Array) -> bool:
        return not len(self._broken(self._refuter.rounded(point)))

    def enforce(self, point: Array, node: Node) -> Branch | None:
        if not len(broken := self._broken(point := self._refuter.rounded(point))):
            return None
        self._visits += 1
        if self._visits >= self._next_offer:
            self._next_offer = self._visits * _SPACING + 5
            self._offer_reply(point)
        lowest, highest = _by_side(*node.ranges())
        if not len(broken := broken[self._pool.counts(lowest)[broken] == 0]):
            return None
        chosen = self._pool.members[broken[self._pool.counts(highest)[broken].argmin()]]
        chosen = chosen.where(reaches(highest[chosen.sides], chosen.thresholds))
        return Branch(self._children(chosen, self._quantities.at(point), lowest, highest), bounds=True)

    def propagate(self, node: Node) -> Branch | None:
        lowest, highest = _by_side(*node.ranges())
        if not (alive := self._pool.counts(highest)).all():
            return Branch([])
        lasts = (self._pool.members[i] for i in np.flatnonzero((alive == 1) & (self._pool.counts(lowest) == 0)))
        only = [last.where(reaches(highest[last.sides], last.thresholds)) for last in lasts]
        bounds = [self._bound(each.sides[0], each.thresholds[0]) for each in only]
        return Branch([bounds], bounds=True) if bounds else None

    def _broken(self, point: Array) -> Indices:
        """The members of the pool that exclude a point. If there are none, new ones are sought."""
        refuter, values = self._refuter, self._quantities.at(point)
        if len(broken := np.flatnonzero(self._pool.counts(values) == 0)):
            return broken
        reply, found = refuter.reply(point), []
        if reply.status == "unbounded":
            found = [Disjunction(np.zeros(0, int), np.zeros(0))]
        elif reply.points and (found := refuter.by_reply(point, reply.points[0])):
            self._offer_reply(point)
        for new in found:
            if new.excludes(values):
                self._pool.add(new)
        return np.flatnonzero(self._pool.counts(values) == 0)

    def _offer_reply(self, point: Array) -> None:
        for y in self._refuter.reply(point).points:
            self.offers.append(true := point.copy())
            true[self._refuter.own] = y

    def _bound(self, side: int, floor: float) -> Row:
        turned, index = divmod(side, len(self.watched))
        return Row([int(self.watched[index])], [-1 if turned else 1], float(floor))

    def _children(self, chosen: Disjunction, values: Array, lowest: Array, highest: Array) -> list[list[Row]]:
        """A child also misses the thresholds of those before it, so that no point is searched twice."""
        count, whole, floors, children = len(self.watched), self._quantities.whole, dict[int, float](), []
        sides, thresholds = chosen.sides, np.minimum(chosen.thresholds, highest[chosen.sides])
        order = np.argsort((thresholds - values[sides]) / np.minimum(highest[sides] - lowest[sides], 1e9))
        for side, threshold in zip(sides[order].tolist(), thresholds[order].tolist(), strict=True):
            if threshold > -floors.get(opposite := (side + count) % (2 * count), -np.inf):
                continue
            own = floors | {side: max(threshold, floors.get(side, -np.inf))}
            children.append([self._bound(*pair) for pair in own.items()])
            if (missed := whole[side % count] - threshold) > -max(lowest[side], floors.get(side, -np.inf)):
                break
            floors[opposite] = missed
        return children


def _by_side(lower: Array, upper: Array) -> tuple[Array, Array]:
    return np.concatenate([lower, -upper]), np.concatenate([upper, -lower])
