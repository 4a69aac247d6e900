"""Look for a decision beside the answer at which the followers no longer tie, and choose as the leader wished."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.models.forms import Form, add_into
from stackelberg.solvers.backends.highs import linear_program
from stackelberg.solvers.certify.answers import Candidate
from stackelberg.solvers.certify.incumbent import Incumbent
from stackelberg.solvers.certify.tolerances import FEASIBLE
from stackelberg.solvers.certify.worst_case import Worst
from stackelberg.solvers.problem.derivatives import derivatives_of
from stackelberg.solvers.problem.matrices import dense

# Shares of each decision's size, and the share of the loss in the worst case that may remain.
_STEPS, _REMAINING = (1e-4, 1e-5, 1e-3), 0.05
_MOST_ROUNDS, _MOST_AXES, _MOST_FULL_LOOKS, _BINDING = 20, 6, 3, 1e-6


class Safer:
    """The leader hopes for the `best` outcome, whose `size` is that of an answer, and fears the `worst`.

    At a decision, `glimpse` finds a bad outcome, and takes a reply to suspect.
    """

    def __init__(
        self, incumbent: Incumbent, best: Candidate, size: float, worst: Candidate,
        glimpse: Callable[[Array, Array], Candidate | None],
    ) -> None:  # fmt: skip
        self._problem, self._audit, self._glimpse = incumbent.problem, incumbent.audit, glimpse
        self._best, self._bad, leader, total = best, [worst.y], self._problem.leader, Form()
        self._ceiling = best.cost + _REMAINING * min(worst.cost - best.cost, 10 * size)
        span = leader.upper - leader.lower
        self._widths = np.minimum(np.maximum(np.abs(best.x), np.minimum(span / 10, 1)), span) * ~leader.discrete
        for k, follower in enumerate(self._problem.followers):
            add_into(total, self._problem.shared(k, [follower.program.objective])[0])
        self._pulls = derivatives_of([total], leader.program.own)

    def found(self, look: Callable[[Array], Worst | None]) -> Worst | None:
        """The worst outcome there, which `look` does not miss."""
        for x in islice((x for step in _STEPS for x in self.beside(step)), _MOST_FULL_LOOKS):
            if (worst := look(x)) and self._is_safe(worst.outcome) and not self._audit(x, worst.outcome.y).fault:
                return worst
        return None

    def beside(self, step: float) -> Iterator[Array]:
        """Decisions that look safe, this share of each one's size away."""
        leader = self._problem.leader
        for way in self._ways() if self._widths.any() else ():
            x = (self._best.x + step * self._widths * way).clip(leader.lower, leader.upper)
            if not np.array_equal(x, self._best.x) and self._is_safe(self._glimpse(x, self._bad[-1])):
                yield x

    def _is_safe(self, outcome: Candidate | None) -> bool:
        if outcome and outcome.cost > self._ceiling and not any(np.allclose(outcome.y, y) for y in self._bad):
            self._bad.append(outcome.y)
        return bool(outcome and outcome.cost <= self._ceiling and outcome.violation <= FEASIBLE)

    def _ways(self) -> Iterator[Array]:
        """Lower prices often do it. Otherwise every bad reply met so far must lose against the good one."""
        yield -self._best.x / np.where(self._widths > 0, self._widths, np.inf).clip(np.abs(self._best.x))
        for _ in range(_MOST_ROUNDS):
            known = len(self._bad)
            if (way := self._against_the_bad()) is not None:
                yield way
            if len(self._bad) == known:
                break
        for j in np.flatnonzero(self._widths)[:_MOST_AXES]:
            yield from (sign * (np.arange(len(self._widths)) == j) for sign in (-1.0, 1.0))
        yield np.ones(len(self._widths))

    def _against_the_bad(self) -> Array | None:
        """The widest margin to first order, within the leader's constraints."""
        leader, best, widths = self._problem.leader, self._best, self._widths
        good, *bad = (dense(self._pulls.first(np.append(best.x, y))[1])[0] for y in (best.y, *self._bad))
        margins = (np.array(bad) - good) * widths
        if not (np.isfinite(margins).all() and margins.any(axis=1).all()):
            return None
        rows = np.vstack([-margins, self._binding_slopes])
        rows /= np.abs(rows).max(axis=1, keepdims=True).clip(1e-300)
        rooms = [(leader.upper > best.x) & (widths > 0), (leader.lower < best.x) & (widths > 0)]
        # Moves up, moves down, and the margin. A slight cost keeps idle decisions where they are.
        found = linear_program(
            np.append(np.full(2 * len(widths), 1e-3 / len(widths)), -1),
            np.column_stack([rows, -rows, np.arange(len(rows)) < len(margins)]), (-np.inf, 0),
            (0, np.append(rooms, np.inf)), {},
        ).point  # fmt: skip
        return None if found is None or found[-1] < _BINDING else np.subtract(*np.split(found[:-1], 2))

    @cached_property
    def _binding_slopes(self) -> Array:
        """Of the leader's constraints at the answer, and of its equalities both ways."""
        leader, x, y = self._problem.leader, self._best.x, self._best.y
        slopes = np.nan_to_num(dense(leader.program.derivatives.first(np.append(x, y))[1])[1:]) * self._widths
        return np.vstack([slopes[leader.misses(x, y) > -_BINDING], -slopes[leader.program.equality]])
