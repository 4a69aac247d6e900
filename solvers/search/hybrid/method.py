"""`--method hybrid`: rounds of exploration, each ending in refinement, until several bring nothing."""

from contextlib import suppress

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.solvers.certify.answers import Answer, Candidate
from stackelberg.solvers.certify.tolerances import FEASIBLE
from stackelberg.solvers.problem.lattice import every_decision
from stackelberg.solvers.search.safer import Safer
from stackelberg.solvers.search.scoring import Scorer

from .descent import Descent
from .evolution import evolve
from .ranges import Ranges
from .refinement import Refiner
from .sampling import Sampler
from .settings import DEFAULTS, Settings


def hybrid(scorer: Scorer) -> Answer | None:
    search = Hybrid(scorer)
    with scorer.budget.searching():
        search.run()
    return search.checked()


class Hybrid:
    """If the clock breaks `run` off, the next call goes on from the round that it was in.

    It `is_exhausted` once it has tried every decision.
    """

    def __init__(self, scorer: Scorer, settings: Settings = DEFAULTS) -> None:
        self._scorer, self._space, self._settings = scorer, scorer.space, settings
        x = scorer.space.confine(scorer.problem.leader_start)
        self._start = x, scorer.problem.reply_start(x)
        self._ranges = Ranges(scorer.problem, scorer.space, np.concatenate(self._start))
        self.incumbent, self._descent, self.sampler = scorer.incumbent, Descent(scorer, settings), Sampler(scorer)
        self.incumbent.listeners.append(self._ranges.note_answer)
        self._refiner = Refiner(scorer, self._ranges, self.sampler, self._descent, settings)
        self.finished = self.is_exhausted = self._explored = self._has_tried_nothing = False
        self._round, self._idle, self._most_rounds = 0, 0, settings.most_rounds
        self._refined: Answer | None = None

    def run(self) -> None:
        self.explore()
        if (points := every_decision(self._scorer.problem, self._settings.most_enumerated)) is not None:
            for x in points:
                self.incumbent.judge(x, None)
            self.is_exhausted = True
        else:
            self._run_rounds()
        self.finished = True

    def go_on(self) -> None:
        """Let `run` make further rounds, where it has finished."""
        if self.finished:
            self.finished, self._idle, self._most_rounds = False, 0, self._round + self._settings.most_rounds

    def probe(self) -> None:
        """The descents of one round."""
        self.explore()
        self._descend_from_samples(self._settings.widening)

    def explore(self) -> None:
        """Judge the start, and learn the ranges."""
        if not self._explored:
            self._explored = True
            self.try_nothing()
            self._try(self._start[0])
            self._ranges.explore(self._scorer.budget.spent)

    def try_nothing(self) -> None:
        """The decision nearest to 0 often has the easiest reply, and is what any answer has to beat."""
        problem = self._scorer.problem
        if not (self._has_tried_nothing or problem.has_guesses or self._space.positive.any()):
            self._has_tried_nothing = True
            self._try(self._space.confine(np.zeros(self._space.size)))

    def _try(self, x: Array) -> None:
        """Once there is an answer, one hard reply must not take all the time."""
        with suppress(clock.OutOfTimeError), clock.at_most(clock.seconds_left() / (3 if self.incumbent.best else 1)):
            self.incumbent.judge(x, None)
        clock.check()

    def checked(self, *claims: Candidate) -> Answer | None:
        """The best answer, after one more independent check. An interrupted round's best gets its chance."""
        sampled = self.sampler.best
        return self.incumbent.final([*claims, sampled] if sampled and sampled.violation <= FEASIBLE else claims)

    def _run_rounds(self) -> None:
        incumbent, settings = self.incumbent, self._settings
        if not self._round:
            self._descent.run(*self._start, self._settings.exploring)
        while self._round < self._most_rounds:
            before, widening = incumbent.best, settings.widening ** (1 + self._round % settings.widenings)
            self._share_ranges()
            self._descend_from_samples(widening)
            self._sample_and_evolve(widening)
            if incumbent.best is not self._refined:
                self._refiner.refine()
                self._refined = incumbent.best
            self._scorer.budget.under_way = True
            self._round, self._idle = self._round + 1, 0 if incumbent.gained_on(before) else self._idle + 1
            if self._idle >= (settings.patience_when_agreed if self._descent.agreed else settings.patience):
                return

    def confine(self, x: Array) -> Array:
        return self._space.confine(x)

    def descend(self, x: Array, y: Array, from_afar: bool = False) -> None:
        """Solve the single-level problem: with the constraints held that bind at this point, unless it is far off."""
        self._descent.run(x, y, self._settings.gliding * from_afar, keep_integers=True)

    def step_off(self, hoped: Candidate, feared: Candidate, step: float) -> None:
        """Offer the incumbent a decision beside a tie, at which the followers prefer the reply that was hoped for."""
        size = self.incumbent.best.size if self.incumbent.best else abs(hoped.cost)
        next(Safer(self.incumbent, hoped, size, feared, self.incumbent.judge).beside(step), None)

    def sharpen(self) -> None:
        self._descent.sharpen()

    @property
    def _few_decisions(self) -> bool:
        return self._space.size <= self._settings.many_decisions

    def _share_ranges(self) -> None:
        """Tell the check what has been learnt about where the followers' variables live."""
        ranges = np.array([self._ranges.low, self._ranges.high, self._ranges.reach])[:, self._space.size :]
        for reply, own in zip(self.incumbent.checker.best_replies, self._scorer.problem.slices, strict=True):
            reply.multistart.low, reply.multistart.high, reply.multistart.reach = ranges[:, own]

    def _descend_from_samples(self, widening: float) -> None:
        """Every other descent starts at the real reply, and all do where the model's author gives guesses."""
        settings, count = self._settings, self._settings.descents if self._few_decisions else 1
        for i, point in enumerate(self._ranges.sample(count, self._scorer.rng, widening)):
            x, y = np.split(point, [self._space.size])
            if not self._scorer.problem.has_guesses and i % 2 == 0:
                self._descent.run(x, y, settings.exploring)
            elif found := self.incumbent.judge(x, None):
                self._descent.from_reply(found, settings.exploring if i % 4 == 0 else settings.refining)

    def _sample_and_evolve(self, widening: float) -> None:
        space, sampler, settings = self._space, self.sampler, self._settings

        def sample(count: int) -> Array:
            return self._ranges.sample(count, self._scorer.rng, widening)[:, : space.size]

        sampler.forget()
        sampler.try_out(sample(settings.first_sample), settings.cheap_replies)
        if sampler.cheap:
            sampler.fitness(sample(settings.cheap_sample))
        if self._few_decisions and sampler.best:
            reach = self._ranges.reach[: space.size]
            steps = np.where(space.positive, settings.log_step, reach / settings.steps_a_reach)
            replies = (settings.cheap_evolution if sampler.cheap else settings.evolution) * (space.size + 1)
            evolve(space, sampler.fitness, sampler.best.x, steps, replies, self._scorer.rng)
        if sampler.best and (found := self.incumbent.judge(sampler.best.x, sampler.best.y)):
            self._descent.from_reply(found, self._settings.refining)
