"""When to stop. A rule is any function from `Progress` to a bool, and a list of rules stops on the first."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import perf_counter


@dataclass(frozen=True)
class Progress:
    """`best` is the leader's objective at the best feasible candidate so far, if there is one."""

    evaluations: int
    seconds: float
    best: float | None


StopRule = Callable[[Progress], bool]


class SearchStoppedError(BaseException):
    """Unwinds a search method. It is no Exception, so that a method cannot swallow it by accident."""


class Budget:
    """The clock, the count of evaluations and the rules of one solve."""

    def __init__(self, max_evaluations: int | None, time_limit: float | None, rules: Sequence[StopRule]) -> None:
        self.max_evaluations = max_evaluations
        self.time_limit = time_limit
        self.evaluations = 0
        self.best: float | None = None
        self._rules = rules
        self._fired = False
        self.cut_short = False
        self._started = perf_counter()
        # Part of a time limit is kept back for checking the answer.
        self._deadline = None if time_limit is None else time_limit - min(0.1 * time_limit, 2.0)

    @property
    def seconds(self) -> float:
        return perf_counter() - self._started

    @property
    def overdue(self) -> bool:
        return self.time_limit is not None and self.seconds >= self.time_limit

    def allowance(self, wanted: int) -> int:
        return wanted if self.max_evaluations is None else min(wanted, self.max_evaluations - self.evaluations)

    def spent(self) -> bool:
        if not self._fired:
            progress = Progress(self.evaluations, self.seconds, self.best)
            late = self._deadline is not None and progress.seconds >= self._deadline
            self.cut_short = any(rule(progress) for rule in self._rules)
            self._fired = late or self.cut_short or self.allowance(1) < 1
        return self._fired

    def check(self) -> None:
        if self.spent():
            raise SearchStoppedError
