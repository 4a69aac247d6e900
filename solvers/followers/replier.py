"""Answer a population for all followers: by Newton where it holds, and by the NLP solver elsewhere."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from itertools import takewhile
from typing import Any

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.solvers.errors import OptionError
from stackelberg.solvers.search.space import Space
from stackelberg.solvers.symbolic.problem import Problem

from .attempts import Attempt
from .duals import Duals
from .engines import engine_for
from .equilibria import Equilibria
from .newton import NewtonFollower, obstacle
from .nlp import NlpFollower
from .remote import RemoteFollowers

_SHARE_FOR_COMPILING = 0.5


class Replier:
    """`counts` says how many candidates went each way. `failures` keeps one example of each kind."""

    def __init__(self, problem: Problem, space: Space, replies: str, solver: str | None, executor: Any = None) -> None:
        self._problem = problem
        self._remote = None if executor is None else RemoteFollowers(problem.parts, solver, executor)
        self.nlp = [NlpFollower(p.program, engine_for(problem, p, solver)) for p in problem.players[1:]]
        self._space, self._wants_newton = space, replies == "newton" or (replies == "auto" and solver is None)
        for program in problem.followers if replies == "newton" else ():
            if reason := obstacle(program):
                raise OptionError(f"{program.level.name} {reason}, so newton replies do not apply. Use nlp.")
        self.solver = solver
        self.has_answered = False
        self.counts = {"newton": 0, "nlp": 0, "failed": 0}
        self.failure_counts: Counter[tuple[int, str]] = Counter()
        self.failures: dict[tuple[int, str], Attempt] = {}
        self.equilibria = Equilibria(problem, self.nlp, self.note_failure) if problem.has_rivals else None
        self.duals = Duals(problem) if problem.has_duals else None

    def start(self, x: Array) -> Array:
        """The model's own, for all of y."""
        y = np.nan_to_num(self._problem.reply_start)
        starts = [next(follower.starts(self._problem.given(k, x, y))) for k, follower in enumerate(self.nlp)]
        return np.concatenate([*starts, y[self._problem.prices]])

    @cached_property
    def _newton(self) -> list[NewtonFollower | None]:
        """Compiled on first use, and left out where that would take much of a time limit."""
        compiled: list[NewtonFollower | None] = [None] * len(self.nlp)
        with suppress(clock.OutOfTimeError), clock.at_most(_SHARE_FOR_COMPILING * clock.seconds_left()):
            for k, program in enumerate(self._problem.followers):
                if self._wants_newton and not obstacle(program):
                    compiled[k] = NewtonFollower(program, self._space)
        return compiled

    def __call__(self, x: Array, interrupted: Callable[[], bool] = lambda: False) -> Array:
        """One row of replies a candidate, NaN where there is none or the search was interrupted first."""
        y = np.full((len(x), self._problem.reply_size), np.nan)
        y[:, self._problem.prices] = self._problem.reply_start[self._problem.prices]
        if self.equilibria:
            self._together(self.equilibria, x, y, interrupted)
        else:
            self._apart(x, y, interrupted)
        for i in np.flatnonzero(~np.isnan(y).any(axis=1)) if self.duals else ():
            completed = self.duals.completed(x[i], y[i]) if self.duals else None
            y[i] = np.nan if completed is None else completed
        return y

    def _together(self, equilibria: Equilibria, x: Array, y: Array, interrupted: Callable[[], bool]) -> None:
        for i in takewhile(lambda _: not interrupted(), range(len(x))):
            found = equilibria.preferred(x[i], self.start(x[i]))
            y[i], self.has_answered = np.nan if found is None else found, self.has_answered or found is not None
            self.counts["failed" if found is None else "nlp"] += 1

    def _apart(self, x: Array, y: Array, interrupted: Callable[[], bool]) -> None:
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

    def note_failure(self, follower: int, attempt: Attempt) -> None:
        self.failure_counts[follower, attempt.outcome] += 1
        self.failures.setdefault((follower, attempt.outcome), attempt)

    def _answer(self, k: int, x: Array, y: Array, interrupted: Callable[[], bool]) -> Iterator[tuple[int, Attempt]]:
        """Write Newton's replies into `y`, and yield the NLP solver's attempts at the rest."""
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

    def _by_nlp(
        self, k: int, x: Array, pending: list[int], interrupted: Callable[[], bool]
    ) -> Iterator[tuple[int, Attempt]]:
        newton = self._newton[k]
        for i, attempt in self._attempts(k, x, pending, interrupted):
            if newton and attempt.outcome == "strict" and attempt.multipliers is not None:
                newton.learn(x[i], attempt.y, attempt.multipliers)
            yield i, attempt

    def _attempts(
        self, k: int, x: Array, pending: list[int], interrupted: Callable[[], bool]
    ) -> Iterator[tuple[int, Attempt]]:
        if self._remote and len(pending) > 1:
            for i, attempt, error in self._remote.replies(k, x, pending, interrupted):
                self.nlp[k].engine.last_error = error
                yield i, attempt
        else:
            for i in pending:
                if interrupted():
                    return
                yield i, self.nlp[k].reply(x[i])
