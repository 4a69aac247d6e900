"""Score many candidates by the cheapest replies that have not yet misled."""

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.solvers.certify.answers import Candidate
from stackelberg.solvers.search.scoring import Scorer


class Sampler:
    """`best` is the best candidate since `forget`, and only a claim until the incumbent has judged it.

    `cheap` says that Newton's method answers nearly all candidates, so that large samples are affordable.
    """

    def __init__(self, scorer: Scorer) -> None:
        self._scorer, self._incumbent = scorer, scorer.incumbent
        self.best: Candidate | None = None
        self.cheap = False

    def forget(self) -> None:
        self.best = None

    def try_out(self, candidates: Array, enough: int) -> None:
        """Score these, and call replies cheap if Newton's method answers `enough` of them."""
        counts = self._scorer.replier.counts
        before = counts["newton"]
        self.fitness(candidates)
        self.cheap = counts["newton"] - before >= enough

    def fitness(self, candidates: Array) -> Array:
        scorer = self._scorer
        x, y = self._one_by_one(candidates) if self._incumbent.ambiguous else scorer.answer(candidates)
        fitness, best = scorer.score(x, y)
        if best and (self.best is None or best.rank < self.best.rank):
            self.best = best
        if len(x) < len(candidates):
            self._incumbent.check_budget()
        return fitness

    def _one_by_one(self, candidates: Array) -> tuple[Array, Array]:
        x = self._scorer.prepare(candidates)
        y = np.full((len(x), self._scorer.problem.reply_size), np.nan)
        for i in range(len(x)):
            if answer := self._incumbent.reply(x[i], self.best.y if self.best else None, starts=1):
                y[i] = answer.candidate.y
        return x, y
