"""Confirm a candidate with the NLP solver before it is reported."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.base.clock import OutOfTimeError
from stackelberg.models.rows import FEASIBILITY_TOLERANCE

from .audit import audit
from .followers.certificates import GlobalReply
from .followers.linear import LinearReplies, is_linear_in_replies
from .followers.multistart import THOROUGH, Multistart
from .followers.replier import Replier
from .followers.survey import Survey
from .followers.ties import TieBreaker
from .results import Evidence
from .scoring import Candidate
from .search.stop import Budget
from .symbolic.classes import CONVEX, LINEAR, Player
from .symbolic.problem import Problem

# The starts for an answer whose reply could not be proven.
_HARD = 4 * THOROUGH
_REMEMBERED = 6


@dataclass(frozen=True)
class Answer:
    """`ambiguous` says that a follower had several local optima, or a tie that mattered to the leader."""

    candidate: Candidate
    evidence: Evidence
    ambiguous: bool

    @property
    def feasible(self) -> bool:
        return self.evidence.largest_violation <= FEASIBILITY_TOLERANCE


class Checker:
    """`audit_faults` says what finalists failed in the Pyomo model, and `unfinished` that time ran out on one.

    `certifiers` prove each follower's replies. There are none where the problem's own closed form will.
    """

    def __init__(
        self, problem: Problem, players: list[Player], replier: Replier, budget: Budget, rng: np.random.Generator,
        certifiers: list[GlobalReply],
    ) -> None:  # fmt: skip
        self._problem, self._players, self._replier, self._budget = problem, players, replier, budget
        self.ties = TieBreaker(problem, replier.solver)
        self.audit_faults: list[str] = []
        self.unfinished = self._inconclusive = False
        self.multistarts = [
            Multistart(follower, rng, player.kind in (LINEAR, CONVEX))
            for follower, player in zip(replier.nlp, players[1:], strict=True)
        ]
        self._thorough = deque[tuple[int, Array, Survey]](maxlen=_REMEMBERED * len(replier.nlp))
        self.certifiers = certifiers

    @cached_property
    def _linear(self) -> LinearReplies | None:
        """One vertex would hide the ties that a nonlinear leader needs, but Ipopt is lost at a follower's corners."""
        leader, *followers = self._players
        if self._replier.solver or not all(follower.is_linear for follower in followers):
            return None
        suits_ipopt = all(follower.program.is_plain and follower.kind == LINEAR for follower in followers)
        applies = is_linear_in_replies(leader) or not suits_ipopt
        return LinearReplies(self._players) if applies else None

    def confirm(self, x: Array, claimed: Array | None, starts: int = THOROUGH) -> Answer | None:
        """The point with the best replies that can be found; among equals, those that the leader prefers.

        The claimed reply is a start, and stands if nothing beats it.
        """
        surveys, proven = [], True
        for k, own in enumerate(self._problem.slices):
            survey, certain = self.survey(k, x, None if claimed is None else claimed[own], starts)
            surveys.append(survey)
            proven &= certain
            if not survey.best.solved:
                self._replier.note_failure(k, survey.best)
                self._inconclusive = claimed is not None and not self._beats(k, survey, x, claimed[own])
                return None

        first = best = self._candidate(x, np.concatenate([survey.best.y for survey in surveys]))
        for survey, own in zip(surveys, self._problem.slices, strict=True):
            for tie in survey.ties:
                y = best.y.copy()
                y[own] = tie.y
                best = self._better(best, y, surveys)
        exact = self._linear.preferred(x) if self._linear else None
        if exact is not None:
            best = self._better(best, exact, surveys)
        # A claim that only matches an exact vertex would bring its solver's last digits into the answer.
        if (
            claimed is not None
            and (exact is None or self._matters(x, claimed, best))
            and not any(s.corrects(claimed[own]) for s, own in zip(surveys, self._problem.slices, strict=True))
        ):
            # A leader that moves by tiny steps could otherwise keep a stale reply, and gain the root of the tolerance.
            best = self._better(best, claimed, surveys, share=0.02)
        if exact is None and any(tie.outcome == "flat" for survey in surveys for tie in survey.ties):
            ceilings = [survey.best.value + survey.tolerance / 100 for survey in surveys]
            for y in self.ties.suggestions(x, best.y, ceilings):
                best = self._better(best, y, surveys)

        gaps, missed = self._shortfalls(x, best.y, surveys)
        lowest = [s.best.value - min(attempt.value for attempt in s.attempts) for s in surveys]
        gap = float(((gaps + lowest) * [follower.goal.unit for follower in self._problem.followers]).max(initial=0))
        evidence = Evidence(max(best.violation, missed), gap, sum(len(s.attempts) for s in surveys), proven)
        moved = best.gains_on(first) or best.violation < first.violation - 1e-5
        return Answer(best, evidence, moved or any(survey.multimodal for survey in surveys))

    def survey(self, k: int, x: Array, claimed: Array | None, starts: int = THOROUGH) -> tuple[Survey, bool]:
        """One follower's replies, and whether the best is proven."""
        multistart, final = self.multistarts[k], self._budget.closing
        vertex = self._linear.best(k, x) if self._linear else None
        if vertex is not None and (survey := multistart.around(x, vertex)).best.solved:
            return survey, True

        def searched(hints: list[Array], starts: int) -> Survey:
            return multistart.survey(x, hints, starts, lambda: self._budget.overdue)

        fresh = multistart.follower.starts(x)
        hints = [next(fresh) if claimed is None else claimed]
        hints += [next(fresh), next(fresh)] if starts >= THOROUGH and multistart.uses(starts) else []
        survey = searched(hints, starts)
        if not self.certifiers:
            return survey, False
        certify = self.certifiers[k]
        if survey.best.outcome == "failed" and np.isfinite(survey.best.value) and claimed is not None:
            # At a cusp the optimality conditions cannot speak, but a bound can.
            settled = replace(survey, best=replace(survey.best, outcome="flat"))
            return (settled, True) if certify(x, settled, final).proven else (survey, False)
        if not (starts >= THOROUGH and survey.best.solved):
            return survey, False
        proven, better = certify(x, survey, final)
        if better or (final and not proven and multistart.uses(starts)):
            known = [*better, survey.best.y, *hints[:1]]
            again = searched(known, starts if better else _HARD)
            if better or again.best.solved or again.best.value < survey.best.value - survey.tolerance:
                survey, proven = again, again.best.solved and certify(x, again, final).proven
        self._thorough.append((k, x, survey))
        return survey, proven

    def recent_survey(self, k: int, x: Array, claimed: Array) -> Survey:
        """A thorough one, made afresh only if need be."""
        known = (survey for follower, at, survey in reversed(self._thorough) if follower == k and np.array_equal(at, x))
        return next(known, None) or self.survey(k, x, claimed)[0]

    def best_of(self, finalists: list[Candidate], confirmed: Answer | None = None) -> Answer | None:
        """Go down the list until no candidate's claim exceeds the best answer that passes the audit.

        One that was `confirmed` earlier stands if time runs out, or if the solver now fails and finds nothing better.
        """
        best = None
        if confirmed and self._budget.overdue and (best := self._audited(confirmed)):
            return best
        try:
            for candidate in finalists:
                if best and (best.candidate.cost <= candidate.cost or self._budget.overdue):
                    break
                answer = self.confirm(candidate.x, candidate.y)
                if answer is None and self._inconclusive and confirmed and candidate is confirmed.candidate:
                    answer = confirmed
                if answer and answer.feasible and (best is None or answer.candidate.cost < best.candidate.cost):
                    best = self._audited(answer) or best
        except OutOfTimeError:
            self._budget.timed_out = self.unfinished = True
            return best or (confirmed and self._audited(confirmed))
        return best

    def _matters(self, x: Array, claimed: Array, best: Candidate) -> bool:
        other = self._candidate(x, claimed)
        return other.gains_on(best) or other.violation <= FEASIBILITY_TOLERANCE < best.violation

    def _beats(self, k: int, survey: Survey, x: Array, claimed: Array) -> bool:
        (value,), _ = self._problem.followers[k].measure(claimed[None], x[None])
        return bool(min(attempt.value for attempt in survey.attempts) < value - survey.tolerance)

    def _audited(self, answer: Answer) -> Answer | None:
        found = audit(self._problem, answer.candidate.x, answer.candidate.y)
        if found.fault:
            self.audit_faults.append(found.fault)
            return None
        return replace(answer, evidence=replace(answer.evidence, largest_violation=found.largest_violation))

    def is_stationary(self, x: Array, y: Array) -> bool:
        """Whether every follower's first-order conditions roughly hold."""
        followers = zip(self._replier.nlp, self._problem.slices, strict=True)
        return all(follower.is_stationary(x, y[own]) for follower, own in followers)

    def _candidate(self, x: Array, y: Array) -> Candidate:
        cost, violation = self._problem.leader.measure(x[None], y[None])
        return Candidate(x, y, float(cost[0]), float(violation[0]))

    def _better(self, best: Candidate, y: Array, surveys: Sequence[Survey], share: float = 1.0) -> Candidate:
        """`y` in place of `best`, if it is as good for every follower and better for the leader."""
        gaps, missed = self._shortfalls(best.x, y, surveys)
        if not (missed <= FEASIBILITY_TOLERANCE / 10 and (gaps <= [share * s.tolerance for s in surveys]).all()):
            return best
        return min(best, self._candidate(best.x, y), key=lambda candidate: candidate.rank)

    def _shortfalls(self, x: Array, y: Array, surveys: Sequence[Survey]) -> tuple[Array, float]:
        """How much worse than its best each follower does at `y`, and the largest violation."""
        measured = [
            p.measure(y[None, own], x[None])
            for p, own in zip(self._problem.followers, self._problem.slices, strict=True)
        ]
        values, violations = np.array(measured)[:, :, 0].T
        return values - [survey.best.value for survey in surveys], float(violations.max())
