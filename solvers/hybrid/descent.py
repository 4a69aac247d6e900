"""Smooth descents on the single-level problem, each put before the referee."""

from functools import cached_property

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.solvers.checks import Answer
from stackelberg.solvers.scoring import Candidate
from stackelberg.solvers.workbench import Workbench

from .conditions import MOST_RIVALS
from .referee import NO_GAIN, Referee
from .settings import Descents, Relaxations
from .single_level import SingleLevel

# To the accuracy of a single-level solve, these shares make two objectives or two replies the same.
_SAME_OPTIMUM, _SAME_COST, _SAME_REPLY = 1e-5, 1e-7, 1e-4


class Descent:
    """`stationary` is the latest best answer that solves the single-level problem, and so needs no fine steps."""

    def __init__(self, bench: Workbench, referee: Referee, settings: Descents) -> None:
        self._bench, self._referee, self._settings = bench, referee, settings
        self.applies = all(f.continuous and not f.integer.any() for f in bench.problem.followers)
        self._relaxed = self._ended_at_best = 0
        self.stationary: Answer | None = None

    @cached_property
    def _single_level(self) -> SingleLevel:
        """Compiled on first use, so that a time limit that it outlasts still leaves the first answer."""
        return SingleLevel(self._bench.problem, self._bench.space)

    @property
    def agreed(self) -> bool:
        """Whether most descents end at the best answer, which suggests that there is no other."""
        return self._ended_at_best > self._settings.agreeing * self._relaxed and not self._referee.ambiguous

    def from_reply(self, start: Candidate, relaxations: Relaxations) -> None:
        """Relaxed conditions can lead off to infinity, as with tolls. Keeping the reply's binding rows cannot."""
        self.run(start.x, start.y, ())
        self.run(start.x, start.y, relaxations)

    def run(self, x: Array, y: Array, relaxations: Relaxations, keep_integers: bool = False) -> None:
        """Solve the single-level problem, and again without each reply that the follower turns out to refuse."""
        bench, integer = self._bench, self._bench.space.integer
        if not self.applies or (keep_integers and integer.all()):
            return
        bench.budget.check()
        if integer.any() and not keep_integers and bench.rng.random() < self._settings.relaxed_integers:
            x, y = self._single_level.solve(x, y, relaxations, [], whole=False) or (x, y)
        self._relaxed += bool(relaxations)
        rivals: list[Array] = []
        for _ in range(MOST_RIVALS + 2):
            bench.budget.check()
            point = self._single_level.solve(x, y, relaxations, rivals)
            if point is None or (rival := self._rival_to(*point, relaxed=bool(relaxations))) is None:
                return
            self._referee.ambiguous = True
            rivals = [rival, *rivals][:MOST_RIVALS]

    def sharpen(self) -> None:
        """Near a smooth optimum the objective is level, so a point that closes a gap may still lack its digits."""
        best = self._referee.best
        if best and best is not self.stationary and self.applies and not self._bench.space.integer.all():
            point = self._single_level.solve(best.candidate.x, best.candidate.y, (), [])
            if point and not np.allclose(point[0], best.candidate.x, rtol=NO_GAIN, atol=0):
                self._referee.prefer(*point)

    def _rival_to(self, x: Array, y: Array, relaxed: bool) -> Array | None:
        """Have a promising solution judged. Returns the follower's real reply, if that is another one."""
        referee = self._referee
        claim = float(self._bench.problem.leader.measure(x[None], y[None])[0][0])
        if referee.best and claim >= (record := referee.best.candidate.cost) - NO_GAIN * abs(claim):
            self._ended_at_best += relaxed and claim <= record + _SAME_OPTIMUM * (abs(claim) + 1e-3)
            return None
        if (found := referee.judge(x, y)) is None:
            return None
        if referee.best and found is referee.best.candidate and np.isclose(found.cost, claim, rtol=_SAME_COST):
            self.stationary = referee.best
        # A single-level solve that merely broke down says nothing about the follower.
        if np.allclose(found.y, y, rtol=_SAME_REPLY, atol=1e-6) or not self._bench.checker.is_stationary(x, y):
            return None
        return found.y
