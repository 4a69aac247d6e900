"""Judge points by the followers' real replies, and keep the best."""

from collections.abc import Callable

from stackelberg.base.arrays import Array
from stackelberg.models.rows import FEASIBILITY_TOLERANCE
from stackelberg.solvers.checks import Answer
from stackelberg.solvers.followers.multistart import THOROUGH
from stackelberg.solvers.scoring import Candidate
from stackelberg.solvers.workbench import Workbench

from .territory import Territory

# Starts for a first look at a point.
_QUICK = 2
# A gain below this share of the objective is rounding.
NO_GAIN = 1e-9


class Referee:
    """`ambiguous` says that one local solve has at some time been too little to find the preferred best reply."""

    def __init__(self, bench: Workbench, territory: Territory) -> None:
        self._bench, self._territory = bench, territory
        self.best: Answer | None = None
        self.ambiguous = False
        # Whoever runs the search may end it from here, by an exception.
        self.on_new_best: Callable[[], None] = lambda: None

    def judge(self, x: Array, claimed: Array | None) -> Candidate | None:
        """The true outcome at x. A new best is checked thoroughly before it counts."""
        trusts_guesses = self._bench.problem.structure.guesses and not self.ambiguous
        answer = self.reply(x, claimed, 0 if trusts_guesses else _QUICK)
        if answer and self._improves(answer):
            answer = self._confirm(x, answer.candidate.y, THOROUGH)
            if answer and self._improves(answer):
                if self.best is None or answer.candidate.gains_on(self.best.candidate):
                    self._territory.note_answer(x, answer.candidate.y)
                self.best = answer
        if answer and (answer is self.best or not answer.feasible):
            self._bench.scorer.record(answer.candidate, FEASIBILITY_TOLERANCE)
        if answer and answer is self.best:
            self.on_new_best()
        return answer.candidate if answer else None

    def prefer(self, x: Array, claimed: Array) -> None:
        """Make this point the best, unless it is clearly worse."""
        scorer, answer = self._bench.scorer, self.reply(x, claimed, THOROUGH)
        if answer and answer.feasible and self.best:
            cost = answer.candidate.cost
            if cost <= self.best.candidate.cost + NO_GAIN * abs(cost):
                self.best, scorer.finalists = answer, [found for found in scorer.finalists if found.cost > cost]
                scorer.record(answer.candidate, FEASIBILITY_TOLERANCE)

    def reply(self, x: Array, claimed: Array | None, starts: int) -> Answer | None:
        """One evaluation, counted against the budget."""
        self._bench.scorer.check_budget()
        answer = self._confirm(x, claimed, starts)
        self._bench.scorer.count("nlp" if answer else "failed")
        return answer

    def gained_on(self, earlier: Answer | None) -> bool:
        return self.best is not None and (earlier is None or self.best.candidate.gains_on(earlier.candidate))

    def _confirm(self, x: Array, claimed: Array | None, starts: int) -> Answer | None:
        answer = self._bench.checker.confirm(x, claimed, starts)
        self.ambiguous |= bool(answer and answer.ambiguous)
        return answer

    def _improves(self, answer: Answer) -> bool:
        cost = answer.candidate.cost
        return answer.feasible and (self.best is None or cost < self.best.candidate.cost - NO_GAIN * abs(cost))
