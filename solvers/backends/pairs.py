"""Complementary pairs by branch and bound, over a solver that takes all of a program but those."""

import heapq
import math
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.base.log import NO_LOG
from stackelberg.solvers.problem.program import Program

from .highs import Highs
from .outcome import UNLIMITED, Limits, Outcome, Status

_ZERO, _ROOM, _FINEST_GAP, _HINT_SPACING = 1e-8, 1e-6, 1e-7, 1.5
# Within these bounds, an unbounded node shows which pair lets it run off.
_FAR = 1e9


class _Node(NamedTuple):
    """Of nodes with one bound, the latest goes first."""

    bound: float
    age: int
    zeros: tuple[int, ...]


class PairBranching:
    """Another solve at the same parameters goes on with the same tree. The solver logs the root alone.

    `opener` gives a session whose `solve` takes `bounds`.
    """

    def __init__(self, program: Program, opener: Callable[[Program], Any] = Highs) -> None:
        self._whole, self._opener, self._at, self.nodes = program, opener, list[bytes](), 0

    def _begin(self, program: Program) -> None:
        self._program, self._session = program, self._opener(replace(program, pairs=()))
        self._pairs, self._ages = np.array(program.pairs, int).reshape(-1, 2), count(0, -1)
        self._open, self._points, self._next_hint = [_Node(-math.inf, 0, ())], list[Array](), 0.0
        # The value of the best point, and the lowest bound of the nodes that are closed.
        self._best = self._closed = math.inf

    def solve(self, point: Array | None, limits: Limits = UNLIMITED) -> Outcome:
        point = self._whole.lower if point is None else point
        if self._at != (at := [point[~self._whole.own].tobytes()]):
            self._begin(self._whole.at(point))
            self._at = at
        hints, gap = list[Array](), max(limits.gap, _FINEST_GAP)
        with clock.at_most(limits.seconds):
            while self._open and self._open[0].bound < min(limits.target, self._best - gap):
                is_asked = limits.should_stop and limits.should_stop(self._bound)
                if self.nodes >= limits.nodes or clock.seconds_left() <= 0 or is_asked:
                    return Outcome("stopped", self._points, self._bound, hints=hints)
                if (status := self._dive(limits, gap, hints)) != "solved":
                    return Outcome(status, self._points, self._bound if status == "stopped" else -math.inf, hints=hints)
        return Outcome("solved" if self._bound < math.inf else "infeasible", self._points, self._bound, hints=hints)

    @property
    def _bound(self) -> float:
        return min(self._closed, self._open[0].bound if self._open else math.inf)

    def _dive(self, limits: Limits, gap: float, hints: list[Array]) -> Status:
        """From the lowest node, into the child that moves its point least, until a node closes."""
        node = heapq.heappop(self._open)
        while True:
            found = self._relaxed(node, Limits(log=NO_LOG if self.nodes else limits.log, options=limits.options))
            if found.status in ("stopped", "failed"):
                heapq.heappush(self._open, node)
                return found.status
            self.nodes, bound = self.nodes + 1, max(node.bound, found.bound)
            pair = self._broken_pair(node, found)
            if pair is None and found.status == "unbounded":
                return "unbounded"
            if pair is None and found.points and (value := self._program.functions(found.points[0])[0]) < self._best:
                self._best, self._points = value, [found.points[0], *self._points[:2]]
            if pair is None or bound >= min(self._best - gap, limits.ceiling + _ROOM):
                self._closed = min(self._closed, bound)
                return "solved"
            if self.nodes >= self._next_hint and found.status == "solved":
                self._next_hint = self.nodes * _HINT_SPACING + 1
                hints += found.points[:1]
            node, other = (_Node(bound, next(self._ages), (*node.zeros, j)) for j in pair)
            heapq.heappush(self._open, other)

    def _relaxed(self, node: _Node, limits: Limits) -> Outcome:
        lower, upper = (end.copy() for end in self._program.bounds)
        zeros = [*node.zeros]
        lower[zeros], upper[zeros] = lower[zeros].clip(min=0), upper[zeros].clip(max=0)
        if (lower > upper).any():
            return Outcome("infeasible", bound=math.inf)
        found: Outcome = self._session.solve(lower, limits, bounds=(lower, upper))
        if found.status == "unbounded":
            far = self._session.solve(lower, UNLIMITED, bounds=(lower.clip(-_FAR), upper.clip(max=_FAR)))
            return found._replace(points=far.points)
        return found

    def _broken_pair(self, node: _Node, found: Outcome) -> list[int] | None:
        """The one whose product is largest, with its smaller variable first."""
        if found.status == "infeasible" or not len(pairs := self._pairs[~np.isin(self._pairs, node.zeros).any(axis=1)]):
            return None
        sizes = np.abs(found.points[0][pairs]) if found.points else np.ones(pairs.shape)
        is_broken = sizes.min(axis=1) > _ZERO
        worst = int((sizes.prod(axis=1) * is_broken).argmax())
        return pairs[worst, sizes[worst].argsort()].tolist() if is_broken.any() or found.status != "solved" else None
