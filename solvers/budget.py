"""When to stop. A rule is any function from `Progress` to a bool, and a list of rules stops on the first.

One that is marked `can_wait` need not see every step.
"""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from time import perf_counter

from stackelberg.base.clock import OutOfTimeError
from stackelberg.base.log import NO_LOG, Log

# Checking an answer may run past a time limit by this share of it, or by these seconds.
_GRACE_SHARE, _GRACE_SECONDS = 0.04, 0.3
# A solver that has not stopped after this many times as long is ended.
_LAST_GRACE = 1.75


@dataclass(frozen=True)
class Progress:
    """`best` is the leader's objective at the best feasible candidate so far, if there is one.

    `bound` and `gap` are those of a proof that is under way. `hint` says how the solve could be quicker.
    """

    evaluations: int
    seconds: float
    best: float | None
    bound: float | None = None
    gap: float | None = None
    hint: str | None = None


StopRule = Callable[[Progress], bool]


class SearchStoppedError(BaseException):
    """Unwinds a search method. It is no Exception, so that a method cannot swallow it by accident."""


class Budget:
    """The clock, the count of evaluations and the rules of one solve.

    A search sets `under_way` once it has looked around. `closing` says that only the check is left. The `log`
    credits each better point and bound to the present `source`.
    """

    def __init__(
        self, max_evaluations: int | None, time_limit: float | None, rules: Sequence[StopRule], log: Log = NO_LOG
    ) -> None:
        self.max_evaluations = max_evaluations
        self.time_limit = time_limit
        self.evaluations = 0
        self.best: float | None = None
        self.bound: float | None = None
        self.gap: float | None = None
        self.hint: str | None = None
        self.rules, self.log, self.source, self._logged = rules, log, "the search", dict[str, str]()
        self._fired = False
        self.cut_short = self.timed_out = self.under_way = self.closing = False
        self._started = perf_counter()
        # Part of a time limit is kept back for checking the answer.
        self._deadline = None if time_limit is None else time_limit - min(0.1 * time_limit, 2.0)

    @property
    def seconds(self) -> float:
        return perf_counter() - self._started

    @property
    def overdue(self) -> bool:
        return self.time_limit is not None and self.seconds >= self.time_limit

    def seconds_left(self) -> float:
        """Until whatever is running must be broken off. Work that may yet give the first answer gets longest."""
        if self.time_limit is None:
            return math.inf
        return self.time_limit + self._grace * (self.closing or self.best is None) - self.seconds

    def seconds_to_search(self) -> float:
        """Until the time that is kept back for the check."""
        return math.inf if self._deadline is None or self.best is None else self._deadline - self.seconds

    @property
    def latest_end(self) -> float:
        return math.inf if self.time_limit is None else self.time_limit + _LAST_GRACE * self._grace

    @property
    def _grace(self) -> float:
        return max(_GRACE_SHARE * (self.time_limit or 0), _GRACE_SECONDS)

    def note_best(self, value: float) -> None:
        self.best = value
        self.log_better("point", value)

    def log_better(self, kind: str, value: float | None) -> None:
        if self.log and value is not None and (text := f"{value + 0.0:.10g}") != self._logged.get(kind):
            self._logged[kind] = text
            self.log.line(f"{self.seconds:8.2f} s  {kind}  {text:>17}  from {self.source}")

    def with_rule(self, rule: StopRule | None) -> "Budget":
        """A copy on the same clock, with this rule in place of the others."""
        (other := copy.copy(self)).rules = [rule] if rule else []
        return other

    def keep_back(self, seconds: float) -> None:
        """End the search sooner, where the check will be slow. It keeps at least three quarters of the time."""
        if self.time_limit is not None and self._deadline is not None:
            self._deadline = min(self._deadline, self.time_limit - min(seconds, self.time_limit / 4))

    @contextmanager
    def searching(self) -> Iterator[None]:
        """Whatever stops the search within, what it has found goes on to the check."""
        try:
            yield
        except SearchStoppedError:
            pass
        except OutOfTimeError:
            self.timed_out = True
        self.closing = True

    def allowance(self, wanted: int) -> int:
        return wanted if self.max_evaluations is None else min(wanted, self.max_evaluations - self.evaluations)

    def spent(self) -> bool:
        if not self._fired:
            # Without a point there is nothing to keep time for.
            end = self.time_limit if self.best is None else self._deadline
            self.timed_out = end is not None and self.seconds >= end
            self._fired = self.is_interrupted() or self.timed_out or self.allowance(1) < 1
        return self._fired

    def is_interrupted(self) -> bool:
        """By a rule, and not by a limit."""
        progress = Progress(self.evaluations, self.seconds, self.best, self.bound, self.gap, self.hint)
        self.cut_short = self.cut_short or any(rule(progress) for rule in self.rules)
        return self.cut_short

    def check(self) -> None:
        if self.spent():
            raise SearchStoppedError
