"""`--method hybrid`: rounds of exploration, each ending in refinement, until several bring nothing."""

import itertools
import math

import numpy as np

from stackelberg.instances.fields import Array

from ..checks import THOROUGH, Answer, Checker
from ..scoring import Candidate, Scorer
from ..search.space import Space
from ..symbolic.problem import FEASIBILITY_TOLERANCE, Problem
from .coordinates import sweep_coordinates
from .evolution import evolve
from .single_level import MOST_RIVALS, SingleLevel
from .territory import Territory

_QUICK = 2
_EXPLORING, _REFINING = (1e-1, 1e-3, 1e-6), (1e-4, 1e-6)
_STRIDES = np.outer([1, -1], [0.03, 0.08, 0.16, 0.3, 0.5, 0.75, 1.1, 1.6, 2.5]).ravel()
_MOST_ROUNDS = 30
_MOST_ENUMERATED = 256
_MOST_EVOLVED = 60


class Hybrid:
    def __init__(
        self, problem: Problem, space: Space, scorer: Scorer, checker: Checker, rng: np.random.Generator
    ) -> None:
        self._problem, self._space, self._scorer, self._checker, self._rng = problem, space, scorer, checker, rng
        self._budget = scorer.budget
        continuous = all(f.continuous and not f.integer.any() for f in problem.followers)
        self._single_level = SingleLevel(problem, space) if continuous else None
        self._round_best: Candidate | None = None
        self._refined: Answer | None = None
        # The latest best answer that solves the single-level problem, and so needs no fine steps.
        self._stationary: Answer | None = None
        # Whether one local solve has ever proved too little to find the leader's preferred best reply.
        self._ambiguous = False
        self._cheap = False
        self._hits = self._descents = 0
        self.best: Answer | None = None

    def run(self) -> None:
        space = self._space
        x = space.confine(self._problem.leader_start)
        y = np.concatenate([next(follower.starts(x)) for follower in self._scorer.replier.nlp])
        self._territory = Territory(self._problem, space, np.concatenate([x, y]), self._budget.spent)
        self._judge(x, None)
        ranges = [int(span) + 1 for span in (space.upper - space.lower).clip(max=_MOST_ENUMERATED)]
        if space.integer.all() and math.prod(ranges) <= _MOST_ENUMERATED:
            for offsets in itertools.product(*map(range, ranges)):
                self._judge(space.lower + offsets, None)
            return
        self._descend(x, y, _EXPLORING)
        idle = 0
        for round_ in range(_MOST_ROUNDS):
            before = self.best
            self._explore(widening=3.0 ** (1 + round_ % 5))
            self._refine()
            idle = 0 if self.best and (before is None or self.best.candidate.gains_on(before.candidate)) else idle + 1
            agreed = self._hits > 0.5 * self._descents and not self._ambiguous
            if idle >= (2 if agreed else 5):
                return

    def finish(self) -> Answer | None:
        """The best answer, after one more independent check. An interrupted round's best gets its chance."""
        pending = [self._round_best] if self._round_best and self._round_best.rank[0] <= FEASIBILITY_TOLERANCE else []
        return self._checker.best_of(sorted([*pending, *self._scorer.finalists], key=lambda c: c.cost))

    def _explore(self, widening: float) -> None:
        space, territory = self._space, self._territory
        for multistart, own in zip(self._checker.multistarts, self._problem.slices, strict=True):
            multistart.low, multistart.high, multistart.reach = (
                part[space.size :][own] for part in (territory.low, territory.high, territory.reach)
            )
        small = space.size <= _MOST_EVOLVED
        x, y = np.hsplit(territory.sample(8 if small else 1, self._rng, widening), [space.size])
        for i in range(len(x)):
            if self._problem.structure.guesses or i % 2:
                if found := self._judge(x[i], None):
                    self._descend_from_reply(found, _EXPLORING if i % 4 == 0 else _REFINING)
            else:
                self._descend(x[i], y[i], _EXPLORING)

        self._round_best = None
        counts = self._scorer.replier.counts
        before = counts["newton"]
        self._fitness(territory.sample(24, self._rng, widening)[:, : space.size])
        # Larger samples are affordable only where Newton's method answers nearly all of them.
        self._cheap = cheap = counts["newton"] - before >= 20
        if cheap:
            self._fitness(territory.sample(376, self._rng, widening)[:, : space.size])
        if small and self._round_best:
            steps = np.where(space.positive, 0.5, territory.reach[: space.size] / 6)
            evolve(
                space, self._fitness, self._round_best.x, steps, (400 if cheap else 30) * (space.size + 1), self._rng
            )
        if self._round_best and (found := self._judge(self._round_best.x, self._round_best.y)):
            self._descend_from_reply(found, _REFINING)

    def _refine(self) -> None:
        """Local moves from the best point: a smooth descent, steps of the integers, and a compass search."""
        if self.best is None:
            return
        space = self._space
        if self.best is not self._refined:
            self._descend_from_reply(self.best.candidate, _REFINING)
            self._step_integers()
            self._sweep()
            if (self._ambiguous or self._single_level is None) and space.size <= _MOST_EVOLVED:
                self._compass()
        self._refined = self.best

    def _sweep(self) -> None:
        space, start = self._space, None
        while self._cheap and space.size > 2 and self.best and (start is None or self.best.candidate.gains_on(start)):
            start, self._round_best = self.best.candidate, None
            scale = np.where(space.positive, 1.0, self._territory.reach[: space.size] / 3)
            nearby = space.values(space.coordinates(start.x) + scale * _STRIDES[:, None])
            anywhere = self._territory.sample(10, self._rng, 3.0)[:, : space.size]
            sweep_coordinates(self._fitness, start.x, np.vstack([nearby, anywhere]))
            best = self._round_best
            if best and best.rank < start.rank and best.gains_on(start) and (found := self._judge(best.x, best.y)):
                self._descend(found.x, found.y, ())

    def _step_integers(self) -> None:
        units = np.eye(self._space.size)[self._space.integer]
        swaps = [a - b for a, b in itertools.permutations(units, 2)][:200]
        start = None
        while self.best and self.best is not start:
            start = self.best
            for move in [*units, *-units, *swaps]:
                x = self._space.confine(self.best.candidate.x + move)
                if not np.array_equal(x, self.best.candidate.x) and (found := self._judge(x, self.best.candidate.y)):
                    self._descend(found.x, found.y, _REFINING, whole=True)

    def _compass(self) -> None:
        """Where the reply jumps, no smooth method can tell how near the edge is."""
        space = self._space
        reach = np.where(space.positive, 1.0, self._territory.reach[: space.size])
        moves = [sign * move for move in np.diag(reach)[~space.integer] for sign in (1, -1)]
        length = 0.02
        for _ in range(60):
            start = self.best
            assert start is not None
            for move in moves:
                x = space.values(space.coordinates(start.candidate.x) + length * move)
                self._judge(space.confine(x), start.candidate.y)
                if self.best is not start:
                    break
            length *= 0.2 if self.best is start else 1.5
            if length < (1e-3 if self.best is self._stationary else 1e-8):
                return

    def _descend_from_reply(self, start: Candidate, relaxations: tuple[float, ...]) -> None:
        """Relaxed conditions can lead off to infinity, as with tolls. Keeping the reply's binding rows cannot."""
        self._descend(start.x, start.y, ())
        self._descend(start.x, start.y, relaxations)

    def _descend(self, x: Array, y: Array, relaxations: tuple[float, ...], whole: bool = False) -> None:
        """Solve the single-level problem, and again without each reply that the follower turns out to refuse."""
        if self._single_level is None or (whole and self._space.integer.all()):
            return
        self._budget.check()
        if self._space.integer.any() and not whole and self._rng.random() < 0.5:
            x, y = self._single_level.solve(x, y, relaxations, [], whole=False) or (x, y)
        rivals: list[Array] = []
        self._descents += bool(relaxations)
        for _ in range(MOST_RIVALS + 2):
            self._budget.check()
            if (point := self._single_level.solve(x, y, relaxations, rivals)) is None:
                return
            claim = float(self._problem.leader.measure(point[0][None], point[1][None])[0][0])
            if self.best and claim >= self.best.candidate.cost - 1e-9 * abs(claim):
                self._hits += bool(relaxations) and claim <= self.best.candidate.cost + 1e-5 * (abs(claim) + 1e-3)
                return
            found = self._judge(*point)
            if self.best and found is self.best.candidate and np.isclose(found.cost, claim, rtol=1e-7):
                self._stationary = self.best
            if found is None or np.allclose(found.y, point[1], rtol=1e-4, atol=1e-6):
                return
            # A single-level solve that merely broke down says nothing about the follower.
            if not self._checker.is_stationary(*point):
                return
            self._ambiguous = True
            rivals = [found.y, *rivals][:MOST_RIVALS]

    def _judge(self, x: Array, claimed: Array | None) -> Candidate | None:
        """The true outcome at x. A new best is checked thoroughly before it counts."""
        trusts_guesses = self._problem.structure.guesses and not self._ambiguous
        answer = self._reply(x, claimed, 0 if trusts_guesses else _QUICK)
        if answer and self._improves(answer):
            answer = self._checker.confirm(x, answer.candidate.y, THOROUGH)
            self._ambiguous |= bool(answer and answer.ambiguous)
            if answer and self._improves(answer):
                if self.best is None or answer.candidate.gains_on(self.best.candidate):
                    self._territory.note_answer(x, answer.candidate.y)
                self.best = answer
        if answer and (answer is self.best or not answer.feasible):
            self._scorer.record(answer.candidate, FEASIBILITY_TOLERANCE)
        return answer.candidate if answer else None

    def _improves(self, answer: Answer) -> bool:
        cost = answer.candidate.cost
        return answer.feasible and (self.best is None or cost < self.best.candidate.cost - 1e-9 * abs(cost))

    def _reply(self, x: Array, claimed: Array | None, starts: int) -> Answer | None:
        self._scorer.check_budget()
        answer = self._checker.confirm(x, claimed, starts)
        self._scorer.count("nlp" if answer else "failed")
        self._ambiguous |= bool(answer and answer.ambiguous)
        return answer

    def _fitness(self, candidates: Array) -> Array:
        """Scores for exploring, by the cheapest replies that have not yet misled."""
        if self._ambiguous:
            x = self._scorer.prepare(candidates)
            y = np.full((len(x), self._problem.reply_size), np.nan)
            for i in range(len(x)):
                if answer := self._reply(x[i], self._round_best.y if self._round_best else None, 1):
                    y[i] = answer.candidate.y
        else:
            x, y = self._scorer.answer(candidates)
        fitness, best = self._scorer.score(x, y)
        if best and (self._round_best is None or best.rank < self._round_best.rank):
            self._round_best = best
        if len(x) < len(candidates):
            self._scorer.check_budget()
        return fitness
