"""Find out where a problem's variables live and on what scale, when its author has not said."""

from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from stackelberg.base.arrays import Array, Mask
from stackelberg.solvers.search.space import Space
from stackelberg.solvers.symbolic.ipopt import Ipopt
from stackelberg.solvers.symbolic.problem import Problem
from stackelberg.solvers.symbolic.program import Program

_MOST_PROBED = 40
# With more variables than this, the probes would cost more than the search that they guide.
_LARGE = 1000
_FAR = 1e9


class Territory:
    """Ranges of (x, y). They guide sampling and bound nothing.

    `low` and `high` are what the constraints imply. Where one is infinite, samples spread around the
    landmarks: the solutions of simpler problems, and the good points found so far.
    """

    def __init__(self, problem: Problem, space: Space, start: Array) -> None:
        self._space, self._leader, self._followers = space, problem.leader, problem.followers
        self._variables = ca.vertcat(problem.x, problem.y)
        players = [problem.leader, *problem.responders]
        self._lower, self._upper = (np.concatenate([getattr(p, end) for p in players]) for end in ("lower", "upper"))
        self._widths = ca.vertcat(*(player.widths for player in players))
        self._advised = np.array([d.interval is not None for d in problem.structure.decisions], dtype=bool)
        guessed = [v in problem.structure.guesses for f in problem.responders for v in f.level.variables]
        self._unknown = ~np.concatenate([self._advised, np.array(guessed, dtype=bool)])
        self.low, self.high = self._lower.copy(), self._upper.copy()
        self._landmarks: list[Array] = []
        self._start = start

    def explore(self, interrupted: Callable[[], bool]) -> None:
        is_leader = np.arange(len(self._start)) < self._space.size
        if self._unknown.any() and len(self._start) <= _LARGE:
            self._probe([self._leader, *self._followers], self._unknown & is_leader, interrupted)
            # The leader's constraints do not confine a follower, though its range does.
            self._lower[is_leader], self._upper[is_leader] = self.low[is_leader], self.high[is_leader]
            self._probe(self._followers, self._unknown & ~is_leader, interrupted)

    def _probe(self, players: Sequence[Program], which: Mask, interrupted: Callable[[], bool]) -> None:
        """Solve for the first player's ideal point, and for each variable's extremes, within the players' rows."""
        weights = ca.SX.sym("weights", len(self._start) + 1)
        rows = ca.vertcat(*(player.rounded[1] for player in players))
        ipopt = Ipopt(
            self._variables, weights, ca.dot(weights, ca.vertcat(self._variables, players[0].rounded[0])), rows,
            np.concatenate([player.equality for player in players]), widths=self._widths,
            rounding=players[0].rounding, options={"max_iter": 50, "tol": 1e-6, "compl_inf_tol": 1e-6},
        )  # fmt: skip

        nudge = np.random.default_rng(0).uniform(-1, 1, len(self._start))

        def extreme(index: int, sign: float) -> Array | None:
            direction = np.zeros(weights.numel())
            direction[index] = sign
            # The centre is often a point of symmetry, where a solver sees no way to go.
            starts = [self.centre + 0.1 * self.reach * nudge]
            # From the variable's own bound, the solver reaches the outermost of several feasible regions.
            if index >= 0 and np.isfinite(bound := (self._lower if sign > 0 else self._upper)[index]):
                starts.insert(0, np.where(direction[:-1], bound, starts[0]))
            for start in starts:
                point, status = ipopt.solve(start, direction, self._lower, self._upper)
                if status == "solved" and abs(point[index if index >= 0 else slice(None)]).max() < _FAR:
                    return point
            return None

        if (ideal := extreme(-1, 1)) is not None:
            self._note(ideal)
        involved = np.array(ca.which_depends(rows, self._variables, 1, False), dtype=bool)
        for i in np.flatnonzero(which & involved)[: min(_MOST_PROBED, 4 * _LARGE // len(self._start))].tolist():
            for sign, ends in ((1, self.low), (-1, self.high)):
                if not interrupted() and (point := extreme(i, sign)) is not None:
                    ends[i] = point[i]
        # A range of nothing more often means a stalled solve than a pinned variable.
        stalled = which & (self.high - self.low < 1e-3 * (np.abs(self.centre) + 1e-1))
        self.low[stalled], self.high[stalled] = self._lower[stalled], self._upper[stalled]

    def note_answer(self, x: Array, y: Array) -> None:
        """A decision without effect, such as a toll on an unused road, drifts far off. That tells nothing of scale."""
        known, reach = self.centre[: len(x)], self.reach[: len(x)]
        if len(x) > _LARGE:
            self._note(np.concatenate([x, y]))
            return
        moved_back = np.vstack([x, np.where(np.eye(len(x)), known, x)])
        costs, _ = self._leader.measure(moved_back, np.tile(y, (len(moved_back), 1)))
        matters_elsewhere = np.array(ca.which_depends(self._leader.objective, self._leader.variables, 1, False), bool)
        drifted = matters_elsewhere & np.isclose(costs[1:], costs[0], rtol=1e-6) & (np.abs(x - known) > 10 * reach)
        self._note(np.concatenate([np.where(drifted, known, x), y]))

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
