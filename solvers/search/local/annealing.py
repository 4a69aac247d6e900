"""Simulated annealing over whatever moves suit a problem, in cycles that grow longer."""

import math
from collections import deque
from typing import Protocol

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.solvers.certify.answers import Candidate

# The moves of the first cycle, for each decision, and the factor by which cycles grow.
_FIRST_CYCLE, _GROWTH, _LONGEST_CYCLE = 6, 2.5, 1500
# The first temperature of a cycle, as a share of a typical loss.
_WARMTH, _REMEMBERED = 0.3, 200


class Moves(Protocol):
    def opening(self) -> list[Array]:
        """Decisions to try first."""

    def outcome(self, x: Array, near: Candidate | None) -> Candidate | None:
        """None unless it is feasible."""

    def neighbour(self, current: Candidate) -> Array: ...

    def polished(self, found: Candidate) -> Candidate:
        """At least as good, by more work than a move takes."""


class Annealing:
    """Its first cycle only descends, and it `has_settled` after that."""

    def __init__(self, moves: Moves, size: int, rng: np.random.Generator) -> None:
        self._moves, self._size, self._rng, self._waiting = moves, size, rng, moves.opening()
        self._length, self._left, self._warmth = _FIRST_CYCLE * size, _FIRST_CYCLE * size, 0.0
        self._losses, self._is_polished = deque[float](maxlen=_REMEMBERED), False
        self.best: Candidate | None = None
        self._current: Candidate | None = None
        self.has_settled = False

    def adopt(self, found: Candidate) -> None:
        if self.best is None or found.cost < self.best.cost:
            self.best = self._current = found

    def step(self) -> None:
        if self._waiting or (current := self._current) is None:
            self._waiting = self._waiting or self._moves.opening()
            self.has_settled |= len(self._waiting) == 1 and self.best is None
            if found := self._moves.outcome(self._waiting.pop(0), self.best):
                self.adopt(found)
        elif self._left > 0 and self._is_polished:
            self._left -= 1
            self._move(current)
        else:
            self._end_cycle(current)

    def _move(self, current: Candidate) -> None:
        if (found := self._moves.outcome(self._moves.neighbour(current), current)) is None:
            return
        if (loss := found.cost - current.cost) > 1e-6 * abs(current.cost):
            self._losses.append(loss)
        if loss <= -self._warmth * (self._left / self._length) ** 2 * math.log(1 - self._rng.random()):
            self._current = found
            self.adopt(found)

    def _end_cycle(self, current: Candidate) -> None:
        self.adopt(self._moves.polished(current))
        if self._is_polished:
            self.has_settled, self._current = True, self.best
            self._left = self._length = min(round(_GROWTH * self._length), _LONGEST_CYCLE * self._size)
            self._warmth = _WARMTH * float(np.median(self._losses)) if self._losses else 0.0
        self._is_polished = True
