"""Answer a population for all followers: by Newton where it holds, and by a solver elsewhere."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import takewhile
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Mask
from stackelberg.solvers.errors import OptionError
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.problem.source import Source

from .attempts import Attempt, Halt
from .choosing import Wishes, followers_of
from .engines import LinearEngine
from .equilibria import Equilibria
from .remote import RemoteFollowers

if TYPE_CHECKING:
    from .newton import NewtonFollower

_SHARE_FOR_COMPILING = 0.5
# A named solver has made a search slow once it has taken these seconds.
_SLOW = 1.0
_Metric = tuple[Mask, Array]


class Replier:
    """`counts` says how many candidates went each way. `failures` keeps one example of each kind.

    `metric` is what `NewtonFollower` measures decisions by.
    """

    def __init__(self, problem: Problem, source: Source | None, wishes: Wishes, metric: _Metric, executor: Any) -> None:
        self._problem, self.wishes, self._metric = problem, wishes, metric
        self._remote = (
            None if executor is None or source is None else RemoteFollowers(problem, source, wishes, executor)
        )
        self.followers = followers_of(problem, source, wishes)
        for player in problem.followers if wishes.replies == "newton" else ():
            if reason := _newton().obstacle(player):
                raise OptionError(f"{player.name} {reason}, so newton replies do not apply. Use nlp.")
        self.has_answered, self._solver_seconds = False, 0.0
        self._is_named = bool(wishes.solver and wishes.solver.is_named)
        self.counts = {"newton": 0, "nlp": 0, "failed": 0}
        self.failure_counts: Counter[tuple[int, str]] = Counter()
        self.failures: dict[tuple[int, str], Attempt] = {}
        self.equilibria = Equilibria(problem, self.followers, self.note_failure) if problem.has_rivals else None

    @cached_property
    def _newton(self) -> "list[NewtonFollower | None]":
        """Compiled on first use, and left out where that would take much of a time limit."""
        compiled: list[NewtonFollower | None] = [None] * len(self.followers)
        wanted = self.wishes.replies == "newton" or (self.wishes.replies == "auto" and not self._is_named)
        with suppress(clock.OutOfTimeError), clock.at_most(_SHARE_FOR_COMPILING * clock.seconds_left()):
            for k, follower in enumerate(self.followers):
                if wanted and not follower.engine.is_global and not _newton().obstacle(follower.player):
                    compiled[k] = _newton().NewtonFollower(follower.player, *self._metric)
        return compiled

    def __call__(self, x: Array, interrupted: Halt = lambda: False) -> Array:
        """One row of replies a candidate, NaN where there is none or the search was interrupted first.

        The duals are left at their start.
        """
        y = np.full((len(x), self._problem.reply_size), np.nan)
        y[:, self._problem.prices] = self._problem.dual_start
        if self.equilibria:
            self._together(self.equilibria, x, y, interrupted)
        else:
            self._apart(x, y, interrupted)
        return y

    def _together(self, equilibria: Equilibria, x: Array, y: Array, interrupted: Halt) -> None:
        for i in takewhile(lambda _: not interrupted(), range(len(x))):
            found = equilibria.preferred(x[i], self._problem.reply_start(x[i]))
            y[i], self.has_answered = np.nan if found is None else found, self.has_answered or found is not None
            self.counts["failed" if found is None else "nlp"] += 1

    def _apart(self, x: Array, y: Array, interrupted: Halt) -> None:
        by_nlp, failed = np.zeros(len(x), bool), np.zeros(len(x), bool)
        for k, own in enumerate(self._problem.slices):
            for i, attempt in self._answer(k, x, y[:, own], interrupted):
                by_nlp[i] = True
                if attempt.solved:
                    y[i, own] = attempt.y
                    self.has_answered |= own == self._problem.slices[-1] and not failed[i]
                else:
                    failed[i] = True
                    self.note_failure(k, attempt)
        answered = ~np.isnan(y).any(axis=1)
        self.counts["newton"] += int((answered & ~by_nlp).sum())
        self.counts["nlp"] += int((answered & by_nlp).sum())
        self.counts["failed"] += int(failed.sum())

    @property
    def hint(self) -> str | None:
        """How to make the replies quick, once a named solver has made them slow."""
        if not (self._solver_seconds > _SLOW and self._is_named and self.wishes.replies == "auto"):
            return None
        return self._hint

    @cached_property
    def _hint(self) -> str | None:
        if self.wishes.solver is None or any(_newton().obstacle(player) for player in self._problem.followers):
            return None
        return (
            f"{self.wishes.solver.name} answers every candidate, which is slow. With replies='newton' "
            "(--replies newton) it answers only where Newton's method fails, and for the check."
        )

    def is_stationary(self, x: Array, y: Array) -> bool:
        """Whether every follower's first-order conditions roughly hold."""
        problem = self._problem
        return all(f.is_stationary(problem.given(k, x, y), y[problem.slices[k]]) for k, f in enumerate(self.followers))

    def note_failure(self, follower: int, attempt: Attempt) -> None:
        self.failure_counts[follower, attempt.outcome] += 1
        self.failures.setdefault((follower, attempt.outcome), attempt)

    def _answer(self, k: int, x: Array, y: Array, interrupted: Halt) -> Iterator[tuple[int, Attempt]]:
        """Write Newton's replies into `y`, and yield the solver's attempts at the rest."""
        newton, first = self._newton[k], 0
        while newton and not newton.is_anchored and first < len(x) and not interrupted():
            yield from self._by_nlp(k, x, [first], interrupted)
            first += 1
        pending = np.arange(first, len(x))
        if newton and newton.is_anchored and len(pending):
            replies, solved = newton.replies(x[first:])
            y[pending[solved]] = replies[solved]
            pending = pending[~solved]
        yield from self._by_nlp(k, x, pending.tolist(), interrupted)

    def _by_nlp(self, k: int, x: Array, pending: list[int], interrupted: Halt) -> Iterator[tuple[int, Attempt]]:
        follower, newton = self.followers[k], self._newton[k]
        # A live linear model answers sooner than a worker could be asked.
        if self._remote and len(pending) > 1 and not isinstance(follower.engine, LinearEngine):
            attempts = self._remote.replies(k, x, pending, interrupted)
        else:
            rows = takewhile(lambda _: not interrupted(), pending)
            attempts = ((i, follower.reply(x[i]), follower.engine.last_error) for i in rows)
        before, started = self._solver_seconds, perf_counter()
        for i, attempt, follower.engine.last_error in attempts:
            self._solver_seconds = before + perf_counter() - started
            if newton and attempt.outcome == "strict" and attempt.multipliers is not None:
                newton.learn(x[i], attempt.y, attempt.multipliers)
            yield i, attempt


def _newton() -> Any:
    from . import newton  # noqa: PLC0415  (a proof of a linear or quadratic model must not load CasADi)

    return newton
