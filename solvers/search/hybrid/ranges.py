"""Find out where a problem's variables live and on what scale, when its author has not said."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stackelberg.base.arrays import Array, Mask
from stackelberg.models.forms import Form, plus, times, variable, variables_in
from stackelberg.solvers.backends.table import IPOPT
from stackelberg.solvers.certify.answers import Answer
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.problem.program import Draft, Program
from stackelberg.solvers.reductions.high_point import high_point
from stackelberg.solvers.search.space import Space

_MOST_PROBED = 40
# With more variables than this, the probes would cost more than the search that they guide.
_LARGE = 1000
_FAR = 1e9


class Ranges:
    """Of (x, y). They guide sampling and bound nothing.

    `low` and `high` are what the constraints imply. Where one is infinite, samples spread around the
    landmarks: the solutions of simpler problems, and the good points found so far.
    """

    def __init__(self, problem: Problem, space: Space, start: Array) -> None:
        self._space, self._problem, self._start = space, problem, start
        self._lower, self._upper, self.low, self.high = (end.copy() for end in problem.leader.program.bounds * 2)
        self._advised, self._landmarks = ~np.isnan(problem.seeding.low), list[Array]()

    def explore(self, interrupted: Callable[[], bool]) -> None:
        problem, is_leader = self._problem, self._problem.leader.program.own
        guessed = [j in follower.guesses for follower in problem.followers for j in range(follower.size)]
        unknown = np.concatenate([self._advised, guessed, 0 * problem.dual_start]) == 0
        if unknown.any() and problem.size <= _LARGE:
            self._probe(program := high_point(problem).program, unknown & is_leader, interrupted)
            # The leader's constraints do not confine a follower, though its range does.
            self._lower[is_leader], self._upper[is_leader] = self.low[is_leader], self.high[is_leader]
            program = replace(program, objective=problem.shared(0, [problem.followers[0].program.objective])[0])
            theirs = np.arange(len(program.rows)) >= len(problem.leader.program.rows)
            self._probe(program.only_rows(theirs), unknown & ~is_leader, interrupted)

    def _probe(self, program: Program, which: Mask, interrupted: Callable[[], bool]) -> None:
        """Solve for the program's own optimum, and for each variable's extremes within its rows."""
        draft, nudge = Draft(program), np.random.default_rng(0).uniform(-1, 1, program.size)
        along: Form = {(j, draft.parameter()): 1.0 for j in range(program.size)}
        weighted = draft.finished(plus(times(variable(draft.parameter()), program.objective), along))
        ipopt = IPOPT.open(weighted, options={"max_iter": 50, "tol": 1e-6, "compl_inf_tol": 1e-6})

        def extreme(index: int, sign: float) -> Array | None:
            direction = np.zeros(program.size + 1)
            direction[index] = sign
            # The centre is often a point of symmetry, where a solver sees no way to go.
            starts = [self.centre + 0.1 * self.reach * nudge]
            # From the variable's own bound, the solver reaches the outermost of several feasible regions.
            if index >= 0 and np.isfinite(bound := (self._lower if sign > 0 else self._upper)[index]):
                starts.insert(0, np.where(direction[:-1], bound, starts[0]))
            for start in starts:
                status, (point,), *_ = ipopt.solve(np.append(start, direction), bounds=(self._lower, self._upper))
                if status == "solved" and abs(point[index if index >= 0 else slice(None)]).max() < _FAR:
                    return point
            return None

        if (ideal := extreme(-1, 1)) is not None:
            self._note(ideal)
        involved = np.isin(np.arange(program.size), [*variables_in(program.rows)])
        for i in np.flatnonzero(which & involved)[: min(_MOST_PROBED, 4 * _LARGE // len(self._start))].tolist():
            for sign, ends in ((1, self.low), (-1, self.high)):
                if not interrupted() and (point := extreme(i, sign)) is not None:
                    ends[i] = point[i]
        # A range of nothing more often means a stalled solve than a pinned variable.
        stalled = which & (self.high - self.low < 1e-3 * (np.abs(self.centre) + 1e-1))
        self.low[stalled], self.high[stalled] = self._lower[stalled], self._upper[stalled]

    def note_answer(self, best: Answer, before: Answer | None) -> None:
        """A decision without effect, such as a toll on an unused road, drifts far off. That tells nothing of scale."""
        x, y, leader = best.candidate.x, best.candidate.y, self._problem.leader
        if before and not best.candidate.gains_on(before.candidate):
            return
        known, reach = self.centre[: len(x)], self.reach[: len(x)]
        if len(x) <= _LARGE and (far := np.abs(x - known) > 10 * reach).any():
            costs, _ = leader.measure(np.where(np.eye(len(x)), known, x), np.tile(y, (len(x), 1)))
            far &= np.isin(np.arange(len(x)), [*variables_in([leader.program.objective])])
            x = np.where(far & np.isclose(costs, best.candidate.cost, rtol=1e-6), known, x)
        self._note(np.concatenate([x, y]))

    def _note(self, landmark: Array) -> None:
        if (np.abs(landmark) < _FAR).all():
            self._landmarks = [*self._landmarks[:4], *self._landmarks[4:][-11:], landmark]

    @property
    def centre(self) -> Array:
        return (np.median(self._landmarks, axis=0) if self._landmarks else self._start).clip(self.low, self.high)

    @property
    def reach(self) -> Array:
        """A typical distance along each variable."""
        centre = self.centre
        ends = [np.where(np.isfinite(end), end, centre) for end in (self.low, self.high)]
        spread = np.ptp([*self._landmarks, *ends], axis=0)
        open_ended = np.where(spread > 1e-4 * (np.abs(centre) + 1e-2), spread, 1.0)
        return np.where(np.isfinite(self.high - self.low) & (spread > 0), spread, open_ended)

    def sample(self, count: int, rng: np.random.Generator, widening: float) -> Array:
        """Points (x, y), up to `widening` reaches from the landmarks where a range is open."""
        shape = (count, len(self.low))
        radius = self.reach * np.exp(rng.uniform(np.log(0.2), np.log(widening), (count, 1)))
        points = self.centre + radius * rng.standard_normal(shape)
        for end, sign in ((self.low, 1), (self.high, -1)):
            known = np.isfinite(end)
            points[:, known] = end[known] + sign * np.abs(points[:, known] - end[known])
        closed = np.isfinite(self.high - self.low)
        # Bounds such as 1e6 often stand for none, so some samples stay near the landmarks.
        across = self.low[closed] + (self.high - self.low)[closed] * rng.uniform(-0.03, 1.03, shape)[:, closed]
        nearby = self.centre[closed] + (across - self.centre[closed]) * 10 ** rng.uniform(-4, 0, (count, 1))
        points[:, closed] = np.where(rng.random((count, 1)) < 0.85, across, nearby)
        x = points[:, : self._space.size]
        x[:] = self._space.confine(np.where(self._advised, self._space.sample(count, rng), x))
        return points
