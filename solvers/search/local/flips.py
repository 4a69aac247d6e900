"""Moves of discrete decisions over linear followers. Those that would upset the present reply are tried most."""

import numpy as np
from scipy import sparse

from stackelberg.base.arrays import Array
from stackelberg.models.forms import depend_on, is_linear, variables_in
from stackelberg.solvers.certify.answers import Candidate
from stackelberg.solvers.certify.tolerances import SAFELY_FEASIBLE
from stackelberg.solvers.problem.derivatives import derivatives_of
from stackelberg.solvers.problem.functions import as_matrix
from stackelberg.solvers.problem.matrices import middle_sizes
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.replies.linear import LinearReplies
from stackelberg.solvers.search.space import Space

# The share of moves that take no guidance, and how often a move is mended before it is given up.
_BLIND, _REPAIRS = 0.25, 4
_CLUSTERED, _LARGEST_CLUSTER, _LONGEST_WALK = 0.4, 4, 12


class Flips:
    def __init__(self, problem: Problem, space: Space, rng: np.random.Generator) -> None:
        self._problem, self._space, self._rng, self._replies = problem, space, rng, LinearReplies(problem)
        joint, leader = self._replies.joint.program, problem.leader.program.expanded
        self._pulls = derivatives_of(joint.forms, np.arange(joint.size) < space.size)
        is_own = ~depend_on(leader.rows, ~leader.own) & np.array([*map(is_linear, leader.rows)], bool)
        rows, limits = as_matrix(leader.only_rows(is_own).rows, problem.size)
        rows, equal = rows[:, : space.size], leader.equality[is_own]
        rows, limits = sparse.csr_array(sparse.vstack([rows, -rows[equal]])), np.append(limits, -limits[equal])
        self._rows, self._limits = rows, 1e-9 * middle_sizes(rows) - limits
        self._rows_of = [list[list[int]]() for _ in range(joint.size)]
        for row in (sorted(variables_in([form])) for form in joint.rows):
            for j in row:
                self._rows_of[j].append(row)
        self._guided: tuple[Array, Array] | None = None

    def opening(self) -> list[Array]:
        space = self._space
        return [self._mended(space.confine(x), []) for x in (np.zeros(space.size), *space.sample(3, self._rng))]

    def outcome(self, x: Array, near: Candidate | None) -> Candidate | None:
        problem = self._problem
        if (self._rows @ x > self._limits).any() or (near and np.array_equal(x, near.x)):
            return None
        if (y := self._replies(x, near.y[problem.prices] if near else problem.dual_start)) is None:
            return None
        found = Candidate.measured(problem.leader, x, y)
        return found if found.violation <= SAFELY_FEASIBLE else None

    def neighbour(self, current: Candidate) -> Array:
        space, rng, x = self._space, self._rng, current.x
        is_blind = rng.random() < _BLIND
        moved = [int(rng.integers(space.size) if is_blind else self._chances(current).searchsorted(rng.random()))]
        # Some harm shows only once several neighbours are hit together.
        for _ in range(rng.integers(1, _LARGEST_CLUSTER) * (rng.random() < _CLUSTERED)):
            moved += self._beside(moved)
        for j in moved:
            ways = [way for way, end in ((1, space.upper), (-1, space.lower)) if x[j] != end[j]] or [0]
            x = space.stepped(x, ways[rng.integers(len(ways))] * np.eye(1, space.size, j)[0])
        return self._mended(x, moved)

    def _beside(self, known: list[int]) -> list[int]:
        """Another decision, if a short random walk through the followers' rows comes to one."""
        rng, place = self._rng, known[self._rng.integers(len(known))]
        for _ in range(_LONGEST_WALK):
            if not self._rows_of[place]:
                break
            row = self._rows_of[place][rng.integers(len(self._rows_of[place]))]
            if (first := row[0]) < self._space.size and first not in known:
                return [first]
            place = row[rng.integers(len(row))]
        return []

    def polished(self, found: Candidate) -> Candidate:
        return found

    def _mended(self, x: Array, kept: list[int]) -> Array:
        """Other decisions give way until the leader's own rows hold."""
        space, rows = self._space, self._rows
        for _ in range(_REPAIRS * len(kept) or 4 * space.size):
            if not len(broken := np.flatnonzero(rows @ x > self._limits)):
                break
            entries = slice(*rows.indptr[broken[0] : broken[0] + 2])
            columns, ways = rows.indices[entries], -np.sign(rows.data[entries])
            is_free = x[columns] != np.where(ways > 0, space.upper[columns], space.lower[columns])
            is_free &= (columns[:, None] != kept).all(axis=1)
            if is_free.any():
                i = self._rng.choice(np.flatnonzero(is_free))
                x = space.stepped(x, ways[i] * np.eye(1, space.size, columns[i])[0])
        return x

    def _chances(self, current: Candidate) -> Array:
        """Added up. Each grows with how much its decision moves the followers' rows and objective at the reply."""
        if self._guided is None or self._guided[0] is not current.x:
            point = np.append(current.x, current.y)
            slopes = abs(self._pulls.first(np.pad(point, (0, self._replies.joint.program.size - len(point))))[1])
            pulls = np.nan_to_num(np.asarray(slopes.sum(axis=0)).ravel()) ** 2
            chances = np.cumsum(pulls + 1e-3 * (pulls.mean() or 1.0))
            self._guided = current.x, chances / chances[-1]
        return self._guided[1]
