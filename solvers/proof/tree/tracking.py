"""Hold a follower to its best reply where continuous decisions move its continuous variables.

No finite list of fixed replies would do there, so each cut has a reply that moves with the decisions.
"""

import numpy as np
from scipy import sparse

from stackelberg.base.arrays import Array, Indices
from stackelberg.models.forms import normalised, scaled
from stackelberg.solvers.backends.lazy import Branch, LazyConstraint, Node, Row
from stackelberg.solvers.problem.functions import as_matrix
from stackelberg.solvers.problem.matrices import rows_of
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.proof.cuts import Cutter
from stackelberg.solvers.reductions.value_cuts import Cut

from .disjunctions import reaches
from .refuter import Refuter


class Tracking(LazyConstraint):
    """Among the rows that each of the `cuts` owns, every true point has matrix·v ≥ thresholds in one."""

    late = True

    def __init__(self, problem: Problem, k: int, refuter: Refuter, cutter: Cutter) -> None:
        super().__init__(problem.size, np.arange(problem.size))
        self._problem, self._k, self._refuter, self._cutter, self.cuts = problem, k, refuter, cutter, list[Cut]()
        self._matrix, self._thresholds, self._owners = sparse.csr_array((0, self.size)), np.zeros(0), np.zeros(0, int)

    def accepts(self, point: Array) -> bool:
        return not len(self._broken(point))

    def enforce(self, point: Array, node: Node) -> Branch | None:
        """A child also misses the thresholds of those before it, so that no point is searched twice.

        The follower's value comes last, and so gets the decisions at which the cut's reply is feasible.
        """
        # One that was branched on above this node is missed by rounding alone.
        if not (len(broken := self._broken(point)) and len(broken := np.setdiff1d(broken, node.tags()))):
            return None
        matrix, (lower, upper), children, missed = self._matrix, node.ranges(), list[list[Row]](), list[Row]()
        parts = matrix.data * np.where(matrix.data > 0, upper[matrix.indices], lower[matrix.indices])
        possible = reaches(np.bincount(rows_of(matrix), parts, len(self._owners)).astype(float), self._thresholds)
        chosen = int(broken[np.bincount(self._owners[possible], minlength=len(self.cuts))[broken].argmin()])
        for way in np.flatnonzero(possible & (self._owners == chosen))[::-1].tolist():
            span = slice(*matrix.indptr[way : way + 2])
            columns, weights = matrix.indices[span], matrix.data[span]
            children.append([*missed, Row(columns.tolist(), weights.tolist(), self._thresholds[way])])
            missed.append(Row(columns.tolist(), (-weights).tolist(), -self._thresholds[way]))
        return Branch(children, tag=chosen)

    def _broken(self, point: Array) -> Indices:
        """The cuts that exclude a point. If there are none, a new one is sought."""
        refuter, point = self._refuter, self._refuter.rounded(point)
        broken = np.setdiff1d(np.arange(len(self.cuts)), self._owners[reaches(self._matrix @ point, self._thresholds)])
        if len(broken) or (best := refuter.reply(point).point) is None:
            return broken
        given = self._problem.given(self._k, *np.split(point, [self._problem.leader.size]))
        if (cut := self._cutter.against(given, best, point[refuter.own])) is None:
            return broken
        matrix, constants = as_matrix([scaled(normalised(form), -1) for form in cut.choices], self.size)
        if reaches(matrix @ point, -constants).any():
            return broken
        self._matrix = sparse.vstack([self._matrix, matrix], format="csr")
        self._thresholds = np.append(self._thresholds, -constants)
        self._owners = np.append(self._owners, np.full(len(constants), len(self.cuts)))
        self.cuts.append(cut)
        return self._owners[-1:]
