"""Quasi-Newton descents over smooth convex followers. One adjoint solve gives the slope in every decision.

The reply is the barrier problem's. That is unique and smooth where the true one is neither, and a descent lowers the
barrier as it goes.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Mask
from stackelberg.models.forms import depend_on
from stackelberg.solvers.backends.barrier import Barrier
from stackelberg.solvers.backends.scalar import minimize
from stackelberg.solvers.certify.answers import Candidate
from stackelberg.solvers.certify.tolerances import SAFELY_FEASIBLE
from stackelberg.solvers.problem.derivatives import derivatives_of
from stackelberg.solvers.problem.matrices import dense
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.reductions.joint import joint_follower
from stackelberg.solvers.search.space import Space

# The duality gap of each stage as a share of the followers' objective, and the share of a gain at which it ends.
_STAGES = ((1e-2, 1e-4), (1e-3, 1e-5), (1e-4, 1e-6), (1e-7, 1e-9))
_EXACT, _MOST_STEPS = 1e-12, 40
# An exact reply takes no longer than this many steps of a descent.
_KEPT_STEPS = 5
_LIMITED_MEMORY = {"gtol": 1e-9, "maxls": 8, "maxcor": 20}
# A descent that is this share behind the best is not worth its finer stages.
_BEHIND, _PROBED_STAGES = 1e-3, 2
# The last stage is for a descent that beats all others before it by this share.
_NEW = 1e-6
_LEVELS, _WIDE, _SUNK = (0.1, 0.5, 0.8), 1e3, 0.2
# The share of fresh starts that shake all decisions, and by what shares of their ranges.
_SHAKEN, _SHAKES = 0.5, (0.05, 0.2)
# Moves of one decision, as shares of its range, that may cross a kink at which a descent has stalled.
_HOPS, _MOST_HOPPED = (0.03, -0.03, 0.01, -0.01, 0.003, -0.003), 30
# The share of its size by which a row that moves with the reply is kept clear, for each unit of the gap.
_CLEAR = 10


class _NoReplyError(Exception):
    """Ends a descent."""


class _LateError(Exception):
    """Breaks off a descent while there is time to answer its best point."""


class Gradients:
    """Each step is one stage of a descent. It `has_settled` after its first descent."""

    def __init__(self, problem: Problem, space: Space, rng: np.random.Generator) -> None:
        self._problem, self._space, self._rng, self._program = problem, space, rng, joint_follower(problem).program
        program, leader = self._program, problem.leader.program
        self._barrier, self._point = Barrier(program), np.zeros(program.size)
        self._follower = derivatives_of(program.forms, np.ones(program.size, bool))
        self._leader = derivatives_of(leader.forms, np.ones(problem.size, bool))
        self._moves = depend_on(leader.forms, ~leader.own)
        self._is_log = space.positive | ((space.lower > 0) & (space.high > _WIDE * space.lower))
        ends = np.maximum(space.low, space.lower), space.high
        self._low, high = (np.log(end, where=self._is_log, out=end.copy()) for end in ends)
        self._spans = np.where(high > self._low, high - self._low, 1.0)
        self._bounds = [self._shares(end) for end in (space.lower, space.upper)]
        self._waiting = [self._shares(space.confine(x)) for x in (np.zeros(space.size), problem.leader_start)]
        self._waiting += [np.full(space.size, share) for share in _LEVELS]
        self._stage, self._at, self._starts = 0, self._waiting[0], list[tuple[float, Array]]()
        self.best: Candidate | None = None
        self._was_raised, self._unpolished, self.has_settled = np.zeros(space.size, bool), np.inf, False
        self._hops, self._hopped_from = list[tuple[int, float]](), np.inf

    def adopt(self, found: Candidate) -> None:
        if found.violation <= SAFELY_FEASIBLE and (self.best is None or found.cost < self.best.cost):
            self.best = found

    def step(self) -> None:
        if self._waiting:
            return self._try(self._waiting.pop(0))
        if self._hops and self.best:
            return self._hop(self.best, *self._hops.pop(0))
        found = None
        with suppress(_NoReplyError):
            self._at, is_done = self._descended(self._at, *_STAGES[self._stage])
            found = self._outcome(self._at)
            if not is_done:
                return None
        # The clock may end a step anywhere above, and the next must then find the same stage.
        self._stage += 1
        is_behind = found and self.best and found.cost > self.best.cost + _BEHIND * abs(self.best.cost)
        is_probed = self._stage >= _PROBED_STAGES + (not self.has_settled)
        if found and self._stage == len(_STAGES) - 1:
            is_behind = is_behind or found.cost + _NEW * abs(found.cost) > self._unpolished
            self._unpolished = min(self._unpolished, found.cost if found.violation <= SAFELY_FEASIBLE else np.inf)
        if not found or self._stage == len(_STAGES) or (is_behind and is_probed):
            self.has_settled, self._stage, self._at = True, 0, self._fresh_start()
            if self.best and self.best.cost + _NEW * abs(self.best.cost) < self._hopped_from:
                chosen, self._hopped_from = self._rng.permutation(self._space.size)[:_MOST_HOPPED], self.best.cost
                self._hops = [(j, hop) for hop in _HOPS for j in chosen.tolist()]
        return None

    def _hop(self, best: Candidate, j: int, hop: float) -> None:
        """One that gains is repeated, and the next descent starts from there."""
        shares = self._shares(best.x) + hop * np.eye(1, self._space.size, j)[0]
        with suppress(_NoReplyError):
            if not np.array_equal(self._decisions(shares), best.x) and self._outcome(shares) is self.best:
                self._hops[:0] = [(j, hop)] * (self.best.cost < best.cost - _NEW * abs(best.cost))
                self._stage, self._at = len(_STAGES) - 1, shares

    def _try(self, shares: Array) -> None:
        """The first start, which does nothing, gives a point at once. The others give only their smoothed values."""
        with suppress(_NoReplyError):
            if self.best is None:
                self._outcome(shares)
            self._barrier.forget()
            self._starts.append((self._merit(self._values(shares, _STAGES[0][0])[0]), shares))
            self._at = min(self._starts, key=lambda start: start[0])[1]

    def _merit(self, values: Array) -> float:
        misses = np.where(self._problem.leader.program.equality, np.abs(values[1:]), values[1:])
        return float(values[0] + 1e9 * (misses - SAFELY_FEASIBLE).clip(0).sum())

    def _fresh_start(self) -> Array:
        """The best point is shaken, or some decisions are drawn anew. First comes each that has sunk to its bound."""
        rng, size = self._rng, self._space.size
        self._stage = int(rng.integers(2))
        if self.best is None:
            return rng.random(size)
        shares = self._shares(self.best.x)
        # In logarithms such a decision has no slope, and so no way back.
        is_sunk = self._is_log & (shares < _SUNK)
        if not is_sunk.all() and len(waiting := np.flatnonzero(is_sunk & ~self._was_raised)):
            self._was_raised[j := rng.choice(waiting)], self._stage = True, _PROBED_STAGES
            shares[j] = np.median(shares[~is_sunk])
            return shares
        if rng.random() < _SHAKEN:
            self._stage = 1
            return (shares + rng.uniform(*_SHAKES) * rng.normal(size=size)).clip(shares.clip(max=0), shares.clip(1))
        is_drawn = rng.random(size) < rng.uniform(0.1, 0.7)
        is_drawn[rng.integers(size)] = True
        return np.where(is_drawn, rng.random(size), shares)

    def _outcome(self, shares: Array) -> Candidate:
        x = self._decisions(shares)
        self.adopt(found := Candidate.measured(self._problem.leader, x, self._reply(x, _EXACT, False)))
        return found

    def _descended(self, start: Array, gap: float, gain: float) -> tuple[Array, bool]:
        """Says whether it came to its end."""
        seen: dict[bytes, tuple[Array, Array]] = {}
        at_first = clock.seconds_left()

        def at(shares: Array) -> tuple[Array, Array]:
            if (key := shares.tobytes()) not in seen:
                if len(seen) > 1 and (left := clock.seconds_left()) < _KEPT_STEPS * (at_first - left) / len(seen):
                    raise _LateError
                seen[key] = self._values(shares, gap)
            return seen[key]

        values, slopes = at(start := start.clip(*self._bounds))
        # The first step then moves a decision by about a tenth of its range.
        units, bounds = 10 * np.abs(slopes).max(axis=1).clip(1e-12), list(zip(*self._bounds, strict=True))
        equal, clear = self._problem.leader.program.equality, _CLEAR * gap * self._moves[1:] * (gap < 1e-5)

        def objective(shares: Array) -> tuple[float, Array]:
            return at(shares)[0][0] / units[0], at(shares)[1][0] / units[0]

        def slacks(shares: Array, chosen: Mask) -> Array:
            return -((at(shares)[0] / units)[1:] + clear)[chosen]

        def their_slopes(shares: Array, chosen: Mask) -> Array:
            return -(at(shares)[1] / units[:, None])[1:][chosen]

        kinds = [(kind, chosen) for kind, chosen in (("eq", equal), ("ineq", ~equal)) if chosen.any()]
        rows = [{"type": kind, "fun": slacks, "jac": their_slopes, "args": (chosen,)} for kind, chosen in kinds]
        size = abs(values[0]) / units[0]
        method, options = ("SLSQP", {"ftol": gain * size}) if rows else ("L-BFGS-B", {"ftol": gain * min(size, 1)})
        options |= {"maxiter": _MOST_STEPS} | ({} if rows else _LIMITED_MEMORY)
        try:
            end = minimize(objective, start, jac=True, bounds=bounds, method=method, constraints=rows, options=options)
        except _LateError:
            return np.frombuffer(min(seen, key=lambda key: self._merit(seen[key][0]))).clip(*self._bounds), False
        return np.asarray(end.x).clip(*self._bounds), True

    def _values(self, shares: Array, gap: float) -> tuple[Array, Array]:
        """The leader's objective and rows, and their total slopes in the shares."""
        program, count = self._program, self._space.size
        x = self._decisions(shares)
        values, slopes = self._leader.first(np.append(x, self._reply(x, gap, True)))
        slopes = sparse.csr_array(slopes)
        total, moving = dense(slopes[:, :count]), np.flatnonzero(self._moves)
        pulls = np.zeros((len(moving), program.size))
        pulls[:, : slopes.shape[1]] = dense(slopes[moving])
        in_variables, in_rows = self._barrier.adjoint(pulls[:, program.own].T)
        bends = sparse.csr_array(self._follower.second(self._point, np.append(1, self._barrier.multipliers)))
        rows = sparse.csr_array(self._follower.first(self._point)[1])[1:]
        total[moving] -= (bends[:count][:, program.own] @ in_variables + rows[:, :count].T @ in_rows).T
        if not np.isfinite(values.sum() + total.sum()):
            raise _NoReplyError
        return values, total * self._spans * np.where(self._is_log, x, 1.0)

    def _reply(self, x: Array, gap: float, keep: bool) -> Array:
        self._point[: len(x)] = x
        if (found := self._barrier.centred(self._point, gap, keep)) is None:
            raise _NoReplyError
        self._point[self._program.own] = found
        return found[: self._problem.reply_size]

    def _decisions(self, shares: Array) -> Array:
        x = self._low + shares * self._spans
        return np.exp(x, where=self._is_log, out=x).clip(self._space.lower, self._space.upper)

    def _shares(self, x: Array) -> Array:
        return (np.log(x, where=self._is_log, out=x.copy()) - self._low) / self._spans
