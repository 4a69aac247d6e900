"""Local moves from the best answer."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.solvers.certify.answers import Answer
from stackelberg.solvers.search.scoring import Scorer

from .descent import Descent
from .ranges import Ranges
from .sampling import Sampler
from .settings import Settings

_CHUNK = 512


@dataclass(frozen=True)
class Refiner:
    scorer: Scorer
    ranges: Ranges
    sampler: Sampler
    descent: Descent
    settings: Settings

    def refine(self) -> None:
        self.descent.from_reply(self._best.candidate, self.settings.refining)
        self._step_integers()
        # With two decisions or fewer, the round's sample has already covered each range.
        if self.sampler.cheap and self.scorer.space.size > 2:
            self._sweep()
        replies_jump = self.scorer.incumbent.ambiguous or not self.descent.applies
        if replies_jump and self.scorer.space.size <= self.settings.many_decisions:
            self._compass()

    @property
    def _best(self) -> Answer:
        assert self.scorer.incumbent.best is not None
        return self.scorer.incumbent.best

    def _step_integers(self) -> None:
        units = np.eye(self.scorer.space.size)[self.scorer.space.integer]
        pairs = itertools.islice(itertools.permutations(units, 2), self.settings.most_swaps)
        moves, start = [*units, *-units, *(a - b for a, b in pairs)], None
        while self._best is not start:
            start = self._best
            for move in moves:
                here = self._best.candidate
                x = self.scorer.space.stepped(here.x, move)
                if not np.array_equal(x, here.x) and (found := self.scorer.incumbent.judge(x, here.y)):
                    self.descent.run(found.x, found.y, self.settings.refining, keep_integers=True)

    def _sweep(self) -> None:
        """Each decision across its range, for as long as that gains."""
        space, settings, before = self.scorer.space, self.settings, None
        strides = np.outer([1, -1], settings.strides).reshape(-1, 1)
        while self.scorer.incumbent.gained_on(before):
            before, start = self._best, self._best.candidate
            self.sampler.forget()
            scale = np.where(space.positive, 1.0, self.ranges.reach[: space.size] / settings.strides_a_reach)
            nearby = space.values(space.coordinates(start.x) + scale * strides)
            anywhere = self.ranges.sample(settings.far_values, self.scorer.rng, settings.far_widening)[:, : space.size]
            sweep_coordinates(self.sampler.fitness, start.x, np.vstack([nearby, anywhere]))
            best = self.sampler.best
            gains = best and best.rank < start.rank and best.gains_on(start)
            if best and gains and (found := self.scorer.incumbent.judge(best.x, best.y)):
                self.descent.run(found.x, found.y, ())

    def _compass(self) -> None:
        """Where the reply jumps, no smooth method can tell how near the edge is."""
        space, settings = self.scorer.space, self.settings
        reach = np.where(space.positive, 1.0, self.ranges.reach[: space.size])
        moves = [sign * move for move in np.diag(reach)[~space.integer] for sign in (1, -1)]
        length = settings.compass_step
        for _ in range(settings.compass_moves):
            start = self._best
            for move in moves:
                x = space.values(space.coordinates(start.candidate.x) + length * move)
                self.scorer.incumbent.judge(space.confine(x), start.candidate.y)
                if self._best is not start:
                    break
            length *= settings.compass_shrinkage if self._best is start else settings.compass_growth
            smooth = self._best is self.descent.stationary
            if length < (settings.finest_step_when_smooth if smooth else settings.finest_step):
                return


def sweep_coordinates(fitness_of: Callable[[Array], Array], start: Array, alternatives: Array) -> None:
    """Try each decision's `alternatives` alone, and combine those that gain. Joint samples miss separate peaks."""
    count, size = alternatives.shape
    fitness = np.empty(count * size)
    for first in range(0, count * size, _CHUNK):
        flat = np.arange(first, min(first + _CHUNK, count * size))
        points = np.tile(start, (len(flat), 1))
        points[np.arange(len(flat)), flat % size] = alternatives.ravel()[flat]
        fitness[flat] = fitness_of(points)
    fitness = fitness.reshape(count, size)
    present = fitness_of(start[None])[0]
    best, values = fitness.max(axis=0), alternatives[fitness.argmax(axis=0), np.arange(size)]
    gaining = np.argsort(-best, kind="stable")[: int((best > present).sum())]
    if len(gaining) > 1:
        lengths = np.unique(np.geomspace(2, len(gaining), 16).round().astype(int))
        points = np.tile(start, (len(lengths), 1))
        for point, length in zip(points, lengths, strict=True):
            point[gaining[:length]] = values[gaining[:length]]
        fitness_of(points)
