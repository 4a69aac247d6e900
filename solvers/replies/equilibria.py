"""Look for a Nash equilibrium of followers that depend on each other. What is found is only a claim."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import chain, count, islice

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.solvers.problem.problem import Problem

from .attempts import Attempt
from .joint import JointConditions
from .local import Follower

_ROUNDS, _ROUNDS_A_NEWTON, _STARTS = 30, 4, 5
# Once this many decisions in a row have had one equilibrium, a second is no longer looked for.
_PATIENCE = 6


class Equilibria:
    """`note_failure` is told why a follower, or else all together, had no reply."""

    def __init__(self, problem: Problem, followers: list[Follower], note_failure: Callable[..., None]) -> None:
        self._problem, self._followers, self._note_failure = problem, followers, note_failure
        self._convex, self._accuracy = [player.is_convex for player in problem.followers], followers[0].accuracy
        self._unique_so_far: int | None = 0

    def preferred(self, x: Array, start: Array) -> Array | None:
        """The leader's favourite among those that a few starts lead to."""
        found = list[Array]()
        for y in self.several(x, start, _STARTS):
            found.append(y)
            if self._problem.has_one_equilibrium or (self._unique_so_far or 0) >= _PATIENCE:
                break
        if not found:
            return None
        if self._unique_so_far is not None:
            self._unique_so_far = self._unique_so_far + 1 if np.allclose(found, found[0], 1e-5, 1e-7) else None
        return self._problem.favourite(x, found, self._accuracy.feasible)

    def several(self, x: Array, start: Array, starts: int) -> Iterator[Array]:
        """One for each start that leads to any."""
        for i, point in enumerate(islice(self._starts(start), starts)):
            # Newton's method can lead from everywhere to an unstable equilibrium, which replies would leave.
            if (y := self.near(x, point, replies_first=i % 3 > 0)) is not None:
                yield y

    def _starts(self, start: Array) -> Iterator[Array]:
        """That one, both ends of the ranges, and then scatter."""
        rng, (lower, upper), reach = np.random.default_rng(0), self._problem.reply_bounds, 10 * (np.abs(start) + 1)
        low, high = np.maximum(lower, start - reach), np.minimum(upper, start + reach)
        yield start
        for shares in chain([0.02, 0.98], (rng.random(len(start)) for _ in count())):
            yield low + shares * (high - low)

    def near(self, x: Array, start: Array, replies_first: bool = False) -> Array | None:
        """Newton's method settles convex followers. Otherwise they reply in turn, until none wants to."""
        whole, bounds = self._problem.integer[self._problem.leader.size :], self._problem.reply_bounds
        y, stationary, visited = np.where(whole, start.round() + 0.0, start).clip(*bounds), set[bytes](), set[bytes]()
        for turn in range(_ROUNDS):
            if turn % _ROUNDS_A_NEWTON == replies_first and (settled := self._stationary(x, y)) is not None:
                if all(self._convex):
                    return settled
                # Newton's method may return to a point that a follower has already left.
                if (key := (settled.round(6) + 0.0).tobytes()) not in stationary:
                    y = settled
                    stationary.add(key)
            before = y.copy()
            failures = [(k, failure) for k in range(len(self._convex)) if (failure := self._move(k, x, y))]
            if np.array_equal(y, before):
                if failures:
                    self._note_failure(*failures[0])
                    return None
                sharper = self._stationary(x, y)
                return sharper if sharper is not None and np.allclose(sharper, y, 1e-3, 1e-3) else y
            if y.tobytes() in visited:
                break
            visited.add(y.tobytes())
        self._note_failure(0, Attempt(y, np.inf, "restless"))
        return None

    def _stationary(self, x: Array, y: Array) -> Array | None:
        return None if self._joint is None else self._joint.solved(x, y)

    def _move(self, k: int, x: Array, y: Array) -> Attempt | None:
        """Write a better reply into y, if there is one. Returns the failure, if any."""
        follower, own, given = self._followers[k], self._problem.slices[k], self._problem.given(k, x, y)
        attempts = [follower.attempt(given, y[own])]
        if not (attempts[0].solved and (self._convex[k] or follower.player.integer.any())):
            attempts.append(follower.reply(given))
        best = min(attempts, key=lambda attempt: (not attempt.solved, attempt.value))
        if not best.solved:
            return best
        value, violation = follower.player.measure_one(y[own], given)
        if violation > self._accuracy.feasible / 10 or value > best.value + self._accuracy.tie_at(best.value) / 100:
            y[own] = best.y
        return None

    @cached_property
    def _joint(self) -> JointConditions | None:
        followers = self._problem.followers
        applies = all(f.program.properties.plain for f in followers) and not all(f.integer.all() for f in followers)
        return JointConditions(self._problem) if applies else None
