"""Show that a point's reply is not the follower's best, by a disjunction that excludes it."""

import numpy as np
from scipy import sparse

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Mask
from stackelberg.solvers.backends.highs import LiveModel
from stackelberg.solvers.backends.outcome import Outcome
from stackelberg.solvers.certify.tolerances import FEASIBLE
from stackelberg.solvers.problem.linear import Lp
from stackelberg.solvers.problem.matrices import middle_sizes

from .disjunctions import Disjunction, Pool, Quantities, either, reaches
from .linear import Linear

_SHORT_STEPS, _GAIN = (1, 2, 3, 5, 8, 16, 64, 256), 1e-6


class Refuter:
    """Points hold x and then every follower's y. The `pool` outlives a tree."""

    def __init__(self, follower: Linear, bounds: tuple[Array, Array], integer: Mask) -> None:
        self.follower, self.own, self._integer = follower, follower.own, integer
        self._cost, self._lower, self._upper = follower.cost[self.own], bounds[0][self.own], bounds[1][self.own]
        theirs = ~np.isin(np.arange(len(integer)), self.own)
        self._columns = sparse.csc_array(follower.matrix[:, self.own])
        self._given = sparse.csr_array(follower.matrix @ sparse.diags_array(theirs.astype(float)))
        self._given.eliminate_zeros()
        self._linking = np.flatnonzero(np.diff(self._given.indptr))
        self._used = np.union1d(self.own, self._given.indices)
        axes = sparse.eye_array(len(integer), format="csr")[self._used]
        blocks = [sparse.csr_array([-follower.cost]), follower.matrix, self._given[self._linking], axes, -axes]
        _, self._rows, self._shares, self._up, self._down = np.cumsum([0, *(b.shape[0] for b in blocks[:-1])])
        expressions = sparse.vstack(blocks, format="csr")
        expressions.sort_indices()
        self.quantities, self.pool = Quantities(expressions, integer), Pool()
        self._places = np.searchsorted(self._used, self.own)
        rows = sparse.csr_array(self._columns), np.full(len(follower.limits), -np.inf), follower.limits
        self._lp, self._model = Lp(self._cost, *rows, self._lower, self._upper, integer[self.own]), LiveModel()
        self._replies, self._row_sizes = dict[bytes, Outcome](), middle_sizes(follower.matrix)

    def with_unit_steps(self) -> "Refuter":
        """A best reply cannot move one variable the way that it gains: by 1 if that is an integer, or else at all."""
        for j in np.flatnonzero(self._cost):
            step = np.zeros(len(self.own))
            step[j] = -np.sign(self._cost[j])
            self.pool.add(self._against_step(step, tiny=not self._integer[self.own[j]]))
        return self

    def rounded(self, point: Array) -> Array:
        return np.where(self._integer, point.round() + 0.0, point)

    def reply(self, point: Array) -> Outcome:
        """Any point that it has is feasible."""
        limits = self.follower.limits - self._given @ point
        if (key := limits.tobytes()) not in self._replies:
            found, matrix = self._model.solve(self._lp._replace(high=limits)), self._lp.matrix
            clock.check()
            sizes = [abs(matrix) @ np.abs(y) + self._row_sizes for y in found.points]
            held = found.points if sizes and (matrix @ found.points[0] - limits <= FEASIBLE * sizes[0]).all() else []
            self._replies[key] = Outcome(found.status, held)
        return self._replies[key]

    def by_reply(self, point: Array, reply: Array) -> list[Disjunction]:
        """There are none unless the reply is better than the point's own."""
        found = [self._against_reply(point, reply)]
        if not found[0].excludes(self.quantities.at(point)):
            return []
        step, values = reply - point[self.own], self.quantities.at(point)
        # A short step the same way excludes far more than a long one, which wide ranges would otherwise give.
        for length in (length for length in _SHORT_STEPS if 4 * length <= np.abs(step).max()):
            short = np.where(self._integer[self.own], np.round(part := step * length / np.abs(step).max()), part)
            if self._cost @ short < -_GAIN * (np.abs(self._cost) @ np.abs(short)) and (
                rule := self._against_step(short)
            ).excludes(values):
                return [*found, rule]
        return [*found, self._against_step(step)]

    def _against_step(self, step: Array, tiny: bool = False) -> Disjunction:
        """It gains, so it must break a row or a bound."""
        changes = self._columns @ step
        rows = np.flatnonzero(changes > 0)
        ups = np.flatnonzero((step > 0) & (self._upper < np.inf))
        downs = np.flatnonzero((step < 0) & (self._lower > -np.inf))
        moves = self._up + self._places[ups], self._down + self._places[downs]
        expressions = np.concatenate([self._rows + rows, *moves])
        limits = np.concatenate([self.follower.limits[rows], self._upper[ups], -self._lower[downs]])
        if tiny:
            return self.quantities.reaching(expressions, limits)
        return self.quantities.beyond(expressions, limits - np.concatenate([changes[rows], step[ups], -step[downs]]))

    def _against_reply(self, point: Array, reply: Array) -> Disjunction:
        """The follower does as well as with this reply, or the leader's decisions bar it."""
        quantities, rows, shares = self.quantities, self._linking, self._shares + np.arange(len(self._linking))
        limits = np.maximum((self.follower.limits - self._columns @ reply)[rows], (self._given @ point)[rows])
        barred = quantities.beyond(shares, limits)
        tight = reaches(quantities.at(point)[barred.sides], barred.thresholds)
        parts = [quantities.reaching(np.zeros(1, int), np.array([-self._cost @ reply])), barred.where(~tight)]
        for i in np.flatnonzero(tight):
            row = self._given[[rows[i]]]
            if self._integer[row.indices].all():
                # The row rises only if one of its integers moves its way.
                moves = np.where(row.data > 0, self._up, self._down) + np.searchsorted(self._used, row.indices)
                parts.append(quantities.beyond(moves, np.sign(row.data) * point[row.indices]))
            else:
                parts.append(quantities.beyond(shares[[i]], limits[[i]]))
        return either(*parts)
