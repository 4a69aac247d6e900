"""What follows from a point of the relaxation: a better incumbent, or else cuts."""

from typing import Protocol

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.solvers.backends.outcome import Outcome
from stackelberg.solvers.certify.answers import Candidate
from stackelberg.solvers.certify.bounds import Bound
from stackelberg.solvers.certify.incumbent import Incumbent
from stackelberg.solvers.reductions.value_cuts import Cut

from .edges import Edges, is_edge
from .tree.plan import Plan

_HINTS, _NUDGES, _FEW_DECISIONS = 3, (1e-7, 1e-5), 3
_CAREFUL_STEPS = (1e-5, 1e-6, 1e-4)
# How many replies may each bar another side of one edge.
_MOST_SIDES = 6
# A point that keeps coming back meets its cuts to the solver's tolerance, and more of them only confuse the solver.
_SAME_POINT, _MOST_RETURNS = 1e-6, 3


class LocalSearch(Protocol):
    def confine(self, x: Array) -> Array:
        """The nearest decision within the bounds and domains."""

    def descend(self, x: Array, y: Array, from_afar: bool = False) -> None:
        """Offer the incumbent a local optimum. A point `from_afar` need not be complementary."""

    def step_off(self, hoped: Candidate, feared: Candidate, step: float) -> None:
        """Offer it a decision beside a tie that went against the leader."""


class Examiner:
    """`sharp` holds the decisions that need no further digits."""

    def __init__(self, incumbent: Incumbent, search: LocalSearch, plan: Plan) -> None:
        self._incumbent, self._problem, self._search, self._plan = incumbent, incumbent.problem, search, plan
        self.sharp, self._edges, self._cut_off = set[bytes](), Edges(incumbent.problem), list[Array]()

    def claim(self, point: Array) -> Candidate:
        problem, count = self._problem, self._problem.leader.size
        y = np.where(self._plan.kept_integer, point[: problem.size].round() + 0.0, point[: problem.size])[count:]
        return Candidate.measured(problem.leader, self._search.confine(point[:count]), y.clip(*problem.reply_bounds))

    def examine(self, claim: Candidate, bound: Bound, is_vertex: bool, is_sharp: bool) -> list[Cut]:
        """Have it judged, and give the cuts that exclude it."""
        incumbent, x, y = self._incumbent, claim.x, claim.y
        outcome = incumbent.judge(x, y)
        for step in _CAREFUL_STEPS * self._problem.is_pessimistic:
            if outcome and not self._is_matched(claim, bound):
                self._search.step_off(claim, outcome, step)
        self.sharp |= {x.tobytes()} if is_sharp else set()
        is_precise = is_vertex or is_sharp or self._problem.has_rivals or bound.closes(incumbent.best)
        if not (is_precise and self._is_matched(claim, bound)):
            self._search.descend(x, y)
        if self._is_matched(claim, bound):
            return []
        found = self._cuts(claim)
        cuts = [cut for cut in found if not cut.touches] or self._beyond_the_edge(claim, found, bound)
        point = np.append(x, y)
        returns = sum(np.allclose(point, earlier, _SAME_POINT, _SAME_POINT) for earlier in self._cut_off)
        if returns or not cuts:
            self._step_off_a_tie(claim, bound)
        if returns >= _MOST_RETURNS or (returns and self._is_matched(claim, bound)):
            return []
        self._cut_off += [point] * bool(cuts)
        return cuts

    def _cuts(self, claim: Candidate) -> list[Cut]:
        problem, cuts = self._problem, list[Cut | None]()
        for k, cutter in self._plan.every_cutter.items():
            given, claimed = problem.given(k, claim.x, claim.y), claim.y[problem.slices[k]]
            best = min(self._incumbent.checker.survey(k, given, claimed).attempts, key=lambda attempt: attempt.value)
            cuts.append(cutter.against(given, best.y, claimed) if best.value < np.inf else None)
        return [*filter(None, cuts)]

    def _beyond_the_edge(self, claim: Candidate, touching: list[Cut], bound: Bound) -> list[Cut]:
        """Find a true point beside the claim, or else show that there is none."""
        point = np.append(claim.x, claim.y)
        for _ in range(_MOST_SIDES if touching else 0):
            points, cut = self._edges.beside(point, touching)
            for near in map(self.claim, points):
                self._incumbent.judge(near.x, near.y)
                if self._is_matched(claim, bound):
                    return []
            if not (points and (found := self._cuts(self.claim(points[0])))):
                return [cut] if cut else []
            touching = [*touching, *found]
        return []

    def follow(self, paused: Outcome, bound: Bound, is_linear: bool, worth_a_descent: bool) -> None:
        """Among many pairs SCIP is slow to find good points. Its nodes are good starts for a smooth descent."""
        incumbent, starts = self._incumbent, list(map(self.claim, paused.hints[-_HINTS:]))
        for start in [] if paused.points else starts:
            if not bound.closes(incumbent.best):
                incumbent.judge(start.x, None)
        for start in starts[-1:] * worth_a_descent if is_linear else starts * (not paused.points):
            # Many rivals make that descent's matrix dense, and far slower than SCIP.
            if not (bound.closes(incumbent.best) or self._problem.has_rivals):
                self._search.descend(start.x, start.y, from_afar=True)

    def _is_matched(self, claim: Candidate, bound: Bound) -> bool:
        """Whether a checked point is as good, to well within the gap."""
        best = self._incumbent.best
        return bound.closes(best) or bool(best and best.candidate.cost <= claim.cost + bound.wanted * best.size / 4)

    def _step_off_a_tie(self, claim: Candidate, bound: Bound) -> None:
        """Where a follower is about to switch replies, the last digits of x decide which one it takes."""
        if self._is_matched(claim, bound):
            return
        incumbent, smooth, x = self._incumbent, ~self._problem.leader.discrete, claim.x
        ways = [(incumbent.best.candidate.x - x) * smooth] if incumbent.best else []
        ways += [sign * np.eye(1, len(x), j)[0] for j in np.flatnonzero(smooth)[:_FEW_DECISIONS] for sign in (1, -1)]
        # Beside an edge, the answer keeps a distance that another solver's tolerance will respect.
        for nudge in _NUDGES[is_edge(incumbent.checker, claim) :]:
            for way in ways:
                if not self._is_matched(claim, bound) and (length := np.abs(way / (np.abs(x) + 1)).max(initial=0)):
                    incumbent.judge(self._search.confine(x + nudge * way / length), claim.y)
