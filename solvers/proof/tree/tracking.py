"""Hold a follower to its best reply where continuous decisions move its continuous variables.

No finite list of fixed replies would do there, so each cut has a reply that moves with the decisions.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyscipopt as scip
from scipy import sparse

from stackelberg.base.arrays import Array, Indices, Mask
from stackelberg.solvers.proof.cuts import Cuts
from stackelberg.solvers.symbolic.forms import Forms, as_matrix, size_of
from stackelberg.solvers.symbolic.problem import Problem
from stackelberg.solvers.symbolic.scip import Scip

from .disjunctions import reaches
from .handler import RESULT, Handler
from .refuter import Refuter


class Alternatives(NamedTuple):
    """Every true point has matrix·v ≥ thresholds in some row. `steps` were added to make those strict."""

    matrix: sparse.csr_array
    thresholds: Array
    steps: Array

    def met(self, point: Array) -> Mask:
        return reaches(self.matrix @ point, self.thresholds)


class Tracker:
    """Points hold x and then every follower's y. The `members` outlive a tree."""

    def __init__(self, problem: Problem, k: int, refuter: Refuter, cuts: Cuts) -> None:
        self._problem, self._k, self._refuter, self._cuts = problem, k, refuter, cuts
        self._symbols = problem.players[k + 1].stated.symbols
        self.size, self.members = self._symbols.numel(), list[Alternatives]()
        self._all, self.owners = Alternatives(sparse.csr_array((0, self.size)), *np.zeros((2, 0))), np.zeros(0, int)

    def broken(self, point: Array) -> Indices:
        """The members that exclude a point. If there are none, a new one is sought."""
        point = self._refuter.rounded(point)
        if len(broken := np.setdiff1d(np.arange(len(self.members)), self.owners[self._all.met(point)])):
            return broken
        if (new := self._against(point)) is None or new.met(point).any():
            return broken
        matrix = sparse.vstack([self._all.matrix, new.matrix], format="csr")
        self._all = Alternatives(matrix, *(np.append(*parts) for parts in zip(self._all[1:], new[1:], strict=True)))
        self.owners = np.append(self.owners, np.full(len(new.steps), len(self.members)))
        self.members.append(new)
        return np.array([len(self.members) - 1])

    def within_reach(self, lower: Array, upper: Array) -> Mask:
        """Which rows of all members, which have these `owners`, a point within these bounds could meet."""
        matrix = self._all.matrix
        parts = matrix.data * np.where(matrix.data > 0, upper[matrix.indices], lower[matrix.indices])
        rows = np.repeat(np.arange(len(self.owners)), np.diff(matrix.indptr))
        return reaches(np.bincount(rows, parts, len(self.owners)).astype(float), self._all.thresholds)

    def confine_to_limit(self, model: Scip, point: Array) -> None:
        for matrix, thresholds, steps in self.members:
            values = matrix @ point
            row = matrix[[taken := int((values - thresholds).argmax())]]
            slopes = dict(zip(row.indices.tolist(), row.data.tolist(), strict=True))
            model.require_linear(slopes, min(thresholds[taken] - steps[taken], values[taken]), np.inf)

    def _against(self, point: Array) -> Alternatives | None:
        if (best := self._refuter.reply(point).y) is None:
            return None
        given = self._problem.given(self._k, *np.split(point, [self._problem.leader.size]))
        if (cut := self._cuts.against(given, best, point[self._refuter.own])) is None:
            return None
        forms = Forms(self._symbols, cut.choices).rows
        sizes, (slopes, constants) = np.array([size_of(form) for form in forms]), as_matrix(forms, self.size)
        matrix = sparse.csr_array(sparse.diags_array(-1 / sizes) @ slopes)
        return Alternatives(matrix, constants / sizes, cut.step_by_choice / sizes)


class Tracking(Handler):
    def __init__(self, tree: Scip, tracker: Tracker, seconds_left: Callable[[], float], name: str) -> None:
        super().__init__(tree, tracker.size, seconds_left)
        self._tracker, self._made_by = tracker, dict[int, int]()
        # It comes after the linear rows, which hold the alternatives of earlier branchings.
        self.include(tree, name, enfopriority=-(10**7))

    def consinitsol(self, constraints: Any) -> None:
        self._active = [self.model.getTransformedVar(variable) for variable in self.variables]

    def accepts(self, point: Array) -> bool:
        return not len(self._tracker.broken(point))

    def enforce(self, point: Array) -> int:
        if not len(broken := self._tracker.broken(point)):
            return RESULT.FEASIBLE
        # One that was branched on above this node is missed by rounding alone.
        if not len(broken := np.setdiff1d(broken, self._above())):
            return RESULT.FEASIBLE
        lower = np.array([variable.getLbLocal() for variable in self._active])
        upper = np.array([variable.getUbLocal() for variable in self._active])

        possible = self._tracker.within_reach(lower, upper)
        ways = {i: np.flatnonzero(possible[self._tracker.owners == i]) for i in broken.tolist()}
        chosen = min(ways, key=lambda i: len(ways[i]))
        return self._branch(chosen, ways[chosen]) if len(ways[chosen]) else RESULT.CUTOFF

    def _above(self) -> list[int]:
        node, members = self.model.getCurrentNode(), []
        while node is not None:
            members.append(self._made_by.get(node.getNumber(), -1))
            node = node.getParent()
        return members

    def _branch(self, member: int, ways: Indices) -> int:
        """A child also misses the thresholds of those before it, so that no point is searched twice.

        The follower's value comes last, and so gets the decisions at which the cut's reply is feasible.
        """
        model, (matrix, thresholds, _), missed = self.model, self._tracker.members[member], list[Any]()
        for rank, way in enumerate(ways[::-1].tolist()):
            span, child = slice(*matrix.indptr[way : way + 2]), model.createChild(-rank, model.getLocalEstimate())
            terms = zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)
            total = scip.quicksum(c * self._active[j] for j, c in terms)
            for condition in [*missed, total >= thresholds[way]]:
                model.addConsNode(child, condition, check=False, removable=False)
            missed.append(total <= thresholds[way])
            self._made_by[child.getNumber()] = member
        return RESULT.BRANCHED
