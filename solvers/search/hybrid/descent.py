"""Smooth descents on the single-level problem, each put before the incumbent."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.solvers.certify.answers import Answer, Candidate
from stackelberg.solvers.certify.tolerances import NO_GAIN
from stackelberg.solvers.reductions.mpec import MOST_BEATEN
from stackelberg.solvers.search.scoring import Scorer

from .settings import Relaxations, Settings

if TYPE_CHECKING:
    from .single_level import SingleLevel

# To the accuracy of a single-level solve, these shares make two objectives or two replies the same.
_SAME_OPTIMUM, _SAME_COST, _SAME_REPLY = 1e-5, 1e-7, 1e-4


class Descent:
    """`stationary` is the latest best answer that solves the single-level problem, and so needs no fine steps."""

    def __init__(self, scorer: Scorer, settings: Settings) -> None:
        self._scorer, self._incumbent, self._settings = scorer, scorer.incumbent, settings
        self.applies = all(f.program.properties.continuous and not f.integer.any() for f in scorer.problem.followers)
        self._relaxed = self._ended_at_best = 0
        self.stationary: Answer | None = None

    @cached_property
    def _single_level(self) -> "SingleLevel":
        """Compiled on first use, so that a time limit that it outlasts still leaves the first answer."""
        from .single_level import SingleLevel  # noqa: PLC0415  (a proof of a quadratic model must not load CasADi)

        return SingleLevel(self._scorer.problem, self._scorer.space)

    @property
    def agreed(self) -> bool:
        """Whether most descents end at the best answer, which suggests that there is no other."""
        return self._ended_at_best > self._settings.agreeing * self._relaxed and not self._incumbent.ambiguous

    def from_reply(self, start: Candidate, relaxations: Relaxations) -> None:
        """Relaxed conditions can lead off to infinity, as with tolls. Keeping the reply's binding rows cannot."""
        self.run(start.x, start.y, ())
        self.run(start.x, start.y, relaxations)

    def run(self, x: Array, y: Array, relaxations: Relaxations, keep_integers: bool = False) -> None:
        """Solve the single-level problem, and again without each reply that the follower turns out to refuse."""
        scorer, integer = self._scorer, self._scorer.space.integer
        if not self.applies or (keep_integers and integer.all()):
            return
        scorer.budget.check()
        if integer.any() and not keep_integers and scorer.rng.random() < self._settings.relaxed_integers:
            x, y = self._single_level.solve(x, y, relaxations, [], whole=False) or (x, y)
        self._relaxed += bool(relaxations)
        beaten: list[Array] = []
        for _ in range(MOST_BEATEN + 2):
            scorer.budget.check()
            point = self._single_level.solve(x, y, relaxations, beaten)
            if point is None or (reply := self._other_reply(*point, relaxed=bool(relaxations))) is None:
                return
            self._incumbent.ambiguous = True
            beaten = [reply, *beaten][:MOST_BEATEN]

    def sharpen(self) -> None:
        """Near a smooth optimum the objective is level, so a point that closes a gap may still lack its digits."""
        best = self._incumbent.best
        if best and best is not self.stationary and self.applies and not self._scorer.space.integer.all():
            point = self._single_level.solve(best.candidate.x, best.candidate.y, (), [])
            if point and not np.allclose(point[0], best.candidate.x, rtol=NO_GAIN, atol=0):
                self._incumbent.prefer(*point)

    def _other_reply(self, x: Array, y: Array, relaxed: bool) -> Array | None:
        """Have a promising solution judged. Returns the follower's real reply, if that is another one."""
        incumbent = self._incumbent
        claim = self._scorer.problem.leader.measure_one(x, y)[0]
        if incumbent.best and claim >= (record := incumbent.best.candidate.cost) - NO_GAIN * abs(claim):
            self._ended_at_best += relaxed and claim <= record + _SAME_OPTIMUM * (abs(claim) + 1e-3)
            return None
        if (found := incumbent.judge(x, y)) is None:
            return None
        if incumbent.best and found is incumbent.best.candidate and np.isclose(found.cost, claim, rtol=_SAME_COST):
            self.stationary = incumbent.best
        # A single-level solve that merely broke down says nothing about the follower.
        if np.allclose(found.y, y, rtol=_SAME_REPLY, atol=1e-6) or not self._scorer.replier.is_stationary(x, y):
            return None
        return found.y
