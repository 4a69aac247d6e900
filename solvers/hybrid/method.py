"""`--method hybrid`: rounds of exploration, each ending in refinement, until several bring nothing."""

import itertools
import math

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.models.rows import FEASIBILITY_TOLERANCE
from stackelberg.solvers.checks import Answer
from stackelberg.solvers.scoring import Candidate
from stackelberg.solvers.workbench import Workbench

from .descent import Descent
from .evolution import evolve
from .referee import Referee
from .refinement import Refiner
from .scout import Scout
from .settings import Settings
from .territory import Territory


def hybrid(bench: Workbench) -> Answer | None:
    search = Hybrid(bench, Settings())
    with bench.budget.searching():
        search.run()
    return search.checked()


class Hybrid:
    """If the clock breaks `run` off, the next call goes on from the round that it was in."""

    def __init__(self, bench: Workbench, settings: Settings) -> None:
        self._bench, self._space, self._settings = bench, bench.space, settings
        x = bench.space.confine(bench.problem.leader_start)
        self._start = x, bench.replier.start(x)
        self._territory = Territory(bench.problem, bench.space, np.concatenate(self._start))
        self.referee = Referee(bench, self._territory)
        self._descent = Descent(bench, self.referee, settings.descents)
        self.scout = Scout(bench, self.referee)
        self._refiner = Refiner(
            bench.space, self._territory, self.referee, self.scout, self._descent, settings, bench.rng
        )
        self.finished = self._explored = False
        self._round = self._idle = 0
        self._refined: Answer | None = None

    def run(self) -> None:
        self.explore()
        if points := self._every_point():
            for x in points:
                self.referee.judge(x, None)
        else:
            self._run_rounds()
        self.finished = True

    def probe(self) -> None:
        """The descents of one round."""
        self.explore()
        self._descend_from_samples(self._settings.rounds.widening)

    def explore(self) -> None:
        """Judge the start, and learn the ranges."""
        if not self._explored:
            self._explored = True
            self.referee.judge(self._start[0], None)
            self._territory.explore(self._bench.budget.spent)

    def checked(self, *claims: Candidate) -> Answer | None:
        """The best answer, after one more independent check. An interrupted round's best gets its chance."""
        scouted = self.scout.best
        pending = [scouted] if scouted and scouted.violation <= FEASIBILITY_TOLERANCE else []
        finalists = sorted([*claims, *pending, *self._bench.scorer.finalists], key=lambda candidate: candidate.cost)
        return self._bench.checker.best_of(finalists, self.referee.best)

    def _run_rounds(self) -> None:
        referee, rounds = self.referee, self._settings.rounds
        if not self._round:
            self._descent.run(*self._start, self._settings.descents.exploring)
        while self._round < rounds.most:
            before, widening = referee.best, rounds.widening ** (1 + self._round % rounds.widenings)
            self._share_territory()
            self._descend_from_samples(widening)
            self._sample_and_evolve(widening)
            if referee.best is not self._refined:
                self._refiner.refine()
                self._refined = referee.best
            self._bench.budget.under_way = True
            self._round, self._idle = self._round + 1, 0 if referee.gained_on(before) else self._idle + 1
            if self._idle >= (rounds.patience_when_agreed if self._descent.agreed else rounds.patience):
                return

    def polish(self, x: Array, y: Array) -> None:
        """Solve the single-level problem with the constraints held that bind at this point."""
        self._descent.run(x, y, (), keep_integers=True)

    def sharpen(self) -> None:
        self._descent.sharpen()

    def glide(self, x: Array, y: Array) -> None:
        """Solve the single-level problem from a point that is far from complementary."""
        self._descent.run(x, y, self._settings.descents.gliding, keep_integers=True)

    @property
    def _few_decisions(self) -> bool:
        return self._space.size <= self._settings.rounds.many_decisions

    def _every_point(self) -> list[Array]:
        """All of the leader's choices, if they are few."""
        space, most = self._space, self._settings.rounds.most_enumerated
        counts = [int(span) + 1 for span in (space.upper - space.lower).clip(max=most)]
        counts = [len(space.choices.get(j, range(count))) for j, count in enumerate(counts)]
        if not space.integer.all() or math.prod(counts) > most:
            return []
        return [space.stepped(space.lower, np.array(steps)) for steps in itertools.product(*map(range, counts))]

    def _share_territory(self) -> None:
        """Tell the check what has been learnt about where the followers' variables live."""
        ranges = np.array([self._territory.low, self._territory.high, self._territory.reach])[:, self._space.size :]
        for multistart, own in zip(self._bench.checker.surveyor.multistarts, self._bench.problem.slices, strict=True):
            multistart.low, multistart.high, multistart.reach = ranges[:, own]

    def _descend_from_samples(self, widening: float) -> None:
        """Every other descent starts at the real reply, and all do where the model's author gives guesses."""
        descents, count = self._settings.descents, self._settings.exploration.descents if self._few_decisions else 1
        for i, point in enumerate(self._territory.sample(count, self._bench.rng, widening)):
            x, y = np.split(point, [self._space.size])
            if not self._bench.problem.structure.guesses and i % 2 == 0:
                self._descent.run(x, y, descents.exploring)
            elif found := self.referee.judge(x, None):
                self._descent.from_reply(found, descents.exploring if i % 4 == 0 else descents.refining)

    def _sample_and_evolve(self, widening: float) -> None:
        space, scout, settings = self._space, self.scout, self._settings.exploration

        def sample(count: int) -> Array:
            return self._territory.sample(count, self._bench.rng, widening)[:, : space.size]

        scout.forget()
        scout.try_out(sample(settings.first_sample), settings.cheap_replies)
        if scout.cheap:
            scout.fitness(sample(settings.cheap_sample))
        if self._few_decisions and scout.best:
            reach = self._territory.reach[: space.size]
            steps = np.where(space.positive, settings.log_step, reach / settings.steps_a_reach)
            replies = (settings.cheap_evolution if scout.cheap else settings.evolution) * (space.size + 1)
            evolve(space, scout.fitness, scout.best.x, steps, replies, self._bench.rng)
        if scout.best and (found := self.referee.judge(scout.best.x, scout.best.y)):
            self._descent.from_reply(found, self._settings.descents.refining)
