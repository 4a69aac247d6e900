"""What follows from a point of the relaxation: a better incumbent, or else cuts."""

from typing import Protocol

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.solvers.backends.outcome import Outcome
from stackelberg.solvers.certify.answers import Answer, Candidate
from stackelberg.solvers.certify.bounds import Bound
from stackelberg.solvers.certify.checker import Checker
from stackelberg.solvers.certify.incumbent import Incumbent
from stackelberg.solvers.certify.tolerances import NO_GAIN
from stackelberg.solvers.problem.scales import least_size
from stackelberg.solvers.reductions.value_cuts import Cut

from .tree.plan import Plan

_HINTS, _NUDGES, _FEW_DECISIONS = 3, (1e-7, 1e-5), 3
# Shares of the follower's objective, of a decision, and of the leader's objective.
_CLEARLY, _BESIDE, _NEAR = 1e-3, 1e-2, 0.1


class LocalSearch(Protocol):
    def confine(self, x: Array) -> Array:
        """The nearest decision within the bounds and domains."""

    def descend(self, x: Array, y: Array, from_afar: bool = False) -> None:
        """Offer the incumbent a local optimum. A point `from_afar` need not be complementary."""


class Examiner:
    """`sharp` holds the decisions that need no further digits."""

    def __init__(self, incumbent: Incumbent, search: LocalSearch, plan: Plan) -> None:
        self._incumbent, self._problem, self._search, self._plan = incumbent, incumbent.problem, search, plan
        self.sharp = set[bytes]()

    def claim(self, point: Array) -> Candidate:
        problem, count = self._problem, self._problem.leader.size
        y = np.where(self._plan.kept_integer, point[: problem.size].round() + 0.0, point[: problem.size])[count:]
        return Candidate.measured(problem.leader, self._search.confine(point[:count]), y.clip(*problem.reply_bounds))

    def examine(self, claim: Candidate, bound: Bound, is_vertex: bool, is_sharp: bool) -> tuple[list[Cut], bool]:
        """Have it judged. Gives the cuts that exclude it, and whether it lies on an edge."""
        incumbent, problem, x, y, cuts = self._incumbent, self._problem, claim.x, claim.y, list[Cut | None]()
        incumbent.judge(x, y)
        self.sharp |= {x.tobytes()} if is_sharp else set()
        is_precise = is_vertex or is_sharp or problem.has_rivals or bound.closes(incumbent.best)
        if not (is_precise and self._is_matched(claim, bound)):
            self._search.descend(x, y)
        if self._is_matched(claim, bound):
            return [], False
        for k, cutter in self._plan.cutters.items():
            given, claimed = problem.given(k, x, y), y[problem.slices[k]]
            best = min(incumbent.checker.survey(k, given, claimed).attempts, key=lambda attempt: attempt.value)
            cuts.append(cutter.against(given, best.y, claimed) if best.value < np.inf else None)
        return [*filter(None, cuts)], not any(cuts) and self._step_off_a_tie(claim, bound)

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

    def _step_off_a_tie(self, claim: Candidate, bound: Bound) -> bool:
        """Where a follower is about to switch replies, the last digits of x decide which one it takes."""
        incumbent, smooth, x = self._incumbent, ~self._problem.leader.discrete, claim.x
        ways = [(incumbent.best.candidate.x - x) * smooth] if incumbent.best else []
        ways += [sign * np.eye(1, len(x), j)[0] for j in np.flatnonzero(smooth)[:_FEW_DECISIONS] for sign in (1, -1)]
        # Beside an edge, the answer keeps a distance that another solver's tolerance will respect.
        for nudge in _NUDGES[(edge := is_edge(incumbent.checker, claim)) :]:
            for way in ways:
                if not self._is_matched(claim, bound) and (length := np.abs(way / (np.abs(x) + 1)).max(initial=0)):
                    incumbent.judge(self._search.confine(x + nudge * way / length), claim.y)
        return edge


def is_edge(checker: Checker, claim: Candidate) -> bool:
    """Whether an integer follower clearly jumps to another reply here, so that the leader can only come near."""
    for k, (player, own) in enumerate(zip(checker.problem.followers, checker.problem.slices, strict=True)):
        if player.integer.any():
            given = checker.problem.given(k, claim.x, claim.y)
            best, claimed = checker.survey(k, given, claim.y[own]).best, player.measure_one(claim.y[own], given)[0]
            if claimed - best.value > _CLEARLY * (abs(claimed) + least_size(player, best.y, given)):
                return True
    return False


def falls_just_short(answer: Answer, edge: Candidate) -> bool:
    is_beside = np.allclose(answer.candidate.x, edge.x, rtol=_BESIDE, atol=_BESIDE)
    return is_beside and NO_GAIN < (answer.candidate.cost - edge.cost) / answer.size < _NEAR
