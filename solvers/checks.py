"""Confirm a candidate with the NLP solver before it is reported."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.base.clock import OutOfTimeError
from stackelberg.models.rows import FEASIBILITY_TOLERANCE

from .audit import audit
from .followers.attempts import Attempt
from .followers.duals import Duals
from .followers.equilibria import Equilibria
from .followers.multistart import THOROUGH
from .followers.replier import Replier
from .followers.survey import Survey
from .followers.surveyor import Surveyor
from .followers.ties import TieBreaker
from .results import Evidence
from .scoring import Candidate
from .search.stop import Budget
from .symbolic.problem import Problem

# How often a follower may walk away from a claimed equilibrium, before it is given up.
_DEVIATIONS = 4


@dataclass(frozen=True)
class Answer:
    """`ambiguous` says that a follower had several local optima, or a tie that mattered to the leader.

    `unique` says that there is no other best reply, and `favourite` that the leader prefers none to this.
    """

    candidate: Candidate
    evidence: Evidence
    ambiguous: bool
    unique: bool = False
    favourite: bool = False

    @property
    def feasible(self) -> bool:
        return self.evidence.largest_violation <= FEASIBILITY_TOLERANCE


class Checker:
    """`audit_faults` says what finalists failed in the Pyomo model, and `unfinished` that time ran out on one."""

    def __init__(self, problem: Problem, replier: Replier, budget: Budget, surveyor: Surveyor) -> None:
        self._problem, self._replier, self._budget, self.surveyor = problem, replier, budget, surveyor
        self.ties = TieBreaker(problem, replier.solver)
        self.duals = Duals(problem) if problem.has_duals else None
        self.audit_faults: list[str] = []
        self.unfinished = self._inconclusive = False

    def confirm(self, x: Array, claimed: Array | None, starts: int = THOROUGH) -> Answer | None:
        """The point with the best replies that can be found; among equals, those that the leader prefers.

        The claimed reply is a start, and stands if nothing beats it.
        """
        if equilibria := self._replier.equilibria:
            return self._among_rivals(equilibria, x, claimed, starts)
        if (surveyed := self._surveyed(x, claimed, starts)) is None:
            return None
        (surveys, proven), problem, linear = surveyed, self._problem, self.surveyor.linear
        prices = (problem.reply_start if claimed is None else claimed)[problem.prices]
        first = best = self._candidate(x, np.concatenate([*(survey.best.y for survey in surveys), prices]))
        for survey, own in zip(surveys, problem.slices, strict=True):
            for tie in survey.ties(self.surveyor.leniency):
                y = best.y.copy()
                y[own] = tie.y
                best = self._better(best, y, surveys)
        exact = linear.preferred(x, best.y[problem.prices]) if linear else None
        if exact is not None:
            best = self._better(best, exact, surveys)
        # A claim that only matches an exact vertex would bring its solver's last digits into the answer.
        if (
            claimed is not None
            and (exact is None or self._matters(x, claimed, best))
            and not any(s.corrects(claimed[own]) for s, own in zip(surveys, problem.slices, strict=True))
        ):
            # A leader that moves by tiny steps could otherwise keep a stale reply, and gain the root of the tolerance.
            best = self._better(best, claimed, surveys, share=0.02)
        flat = any(tie.outcome == "flat" for survey in surveys for tie in survey.ties())
        if exact is None and flat:
            ceilings = [survey.best.value + survey.tolerance / 100 for survey in surveys]
            for y in self.ties.suggestions(x, best.y, ceilings, (self.surveyor.leniency - 1) * surveys[0].tolerance):
                best = self._better(best, y, surveys)
        if np.isnan(best.y).any():
            return None
        moved = best.gains_on(first) or best.violation < first.violation - 1e-5
        unique = not (flat or self.duals) and all(p.is_convex for p in problem.players[1:])
        favourite = unique or (exact is not None and not self.duals)
        ambiguous = moved or any(survey.multimodal for survey in surveys)
        return Answer(best, self._evidence(best, surveys, proven), ambiguous, unique, favourite)

    def _among_rivals(self, equilibria: Equilibria, x: Array, claimed: Array | None, starts: int) -> Answer | None:
        """An equilibrium is a point at which each follower's own reply is its best, with the others held."""
        problem, y = self._problem, None if claimed is None else equilibria.near(x, claimed)
        y = equilibria.preferred(x, self._replier.start(x)) if y is None else y
        for deviations in range(_DEVIATIONS):
            if y is None or (surveyed := self._surveyed(x, y, starts)) is None:
                return None
            surveys, proven = surveyed
            gaps, missed = self._shortfalls(x, y, surveys)
            excess = gaps - [self.surveyor.leniency * survey.tolerance for survey in surveys]
            if missed <= FEASIBILITY_TOLERANCE and excess.max() <= 0:
                found = self._candidate(x, y)
                if np.isnan(found.y).any():
                    return None
                ambiguous = bool(deviations) or any(survey.multimodal for survey in surveys)
                unique = equilibria.is_unique and not self.duals
                return Answer(found, self._evidence(found, surveys, proven), ambiguous, unique, unique)
            keenest = int(excess.argmax())
            y[problem.slices[keenest]] = surveys[keenest].best.y
            y = equilibria.near(x, y)
        self._replier.note_failure(0, Attempt(x, np.inf, "restless"))
        return None

    def _surveyed(self, x: Array, claimed: Array | None, starts: int) -> tuple[list[Survey], bool] | None:
        """With whether every best reply is proven."""
        surveys, proven = [], True
        for k, own in enumerate(self._problem.slices):
            given = x if claimed is None else self._problem.given(k, x, claimed)
            survey, certain = self.surveyor.survey(k, given, None if claimed is None else claimed[own], starts)
            surveys.append(survey)
            proven &= certain
            if not survey.best.solved:
                self._replier.note_failure(k, survey.best)
                self._inconclusive = claimed is not None and not self._beats(k, survey, given, claimed[own])
                return None
        return surveys, proven

    def _evidence(self, best: Candidate, surveys: Sequence[Survey], proven: bool) -> Evidence:
        gaps, missed = self._shortfalls(best.x, best.y, surveys)
        lowest = [s.best.value - min(attempt.value for attempt in s.attempts) for s in surveys]
        gap = float(((gaps + lowest) * [follower.goal.unit for follower in self._problem.followers]).max(initial=0))
        return Evidence(max(best.violation, missed), gap, sum(len(s.attempts) for s in surveys), proven)

    def best_of(self, finalists: list[Candidate], confirmed: Answer | None = None) -> Answer | None:
        """Go down the list until no candidate's claim exceeds the best answer that passes the audit.

        One that was `confirmed` earlier stands if time runs out, or if the solver now fails and finds nothing better.
        """
        best = None
        if confirmed and self._budget.overdue and (best := self.audited(confirmed)):
            return best
        try:
            for candidate in finalists:
                if best and (best.candidate.cost <= candidate.cost or self._budget.overdue):
                    break
                answer = self.confirm(candidate.x, candidate.y)
                if answer is None and self._inconclusive and confirmed and candidate is confirmed.candidate:
                    answer = confirmed
                if answer and answer.feasible and (best is None or answer.candidate.cost < best.candidate.cost):
                    best = self.audited(answer) or best
        except OutOfTimeError:
            self._budget.timed_out = self.unfinished = True
            return best or (confirmed and self.audited(confirmed))
        return best

    def _matters(self, x: Array, claimed: Array, best: Candidate) -> bool:
        other = self._candidate(x, claimed)
        return other.gains_on(best) or other.violation <= FEASIBILITY_TOLERANCE < best.violation

    def _beats(self, k: int, survey: Survey, x: Array, claimed: Array) -> bool:
        (value,), _ = self._problem.followers[k].measure(claimed[None], x[None])
        return bool(min(attempt.value for attempt in survey.attempts) < value - survey.tolerance)

    def audited(self, answer: Answer) -> Answer | None:
        found = audit(self._problem, answer.candidate.x, answer.candidate.y)
        if found.fault:
            self.audit_faults.append(found.fault)
            return None
        return replace(answer, evidence=replace(answer.evidence, largest_violation=found.largest_violation))

    def is_stationary(self, x: Array, y: Array) -> bool:
        """Whether every follower's first-order conditions roughly hold."""
        problem, followers = self._problem, enumerate(self._replier.nlp)
        return all(follower.is_stationary(problem.given(k, x, y), y[problem.slices[k]]) for k, follower in followers)

    def _candidate(self, x: Array, y: Array) -> Candidate:
        """With true duals. Where there are none, its reply is NaN."""
        completed = self.duals.completed(x, y) if self.duals else y
        if completed is None:
            return Candidate(
                x, np.append(y[: self._problem.prices.start], y[self._problem.prices] * np.nan), np.inf, np.inf
            )
        return Candidate.measured(self._problem.leader, x, completed)

    def _better(self, best: Candidate, y: Array, surveys: Sequence[Survey], share: float = 1.0) -> Candidate:
        """`y` in place of `best`, if it is as good for every follower and better for the leader."""
        gaps, missed = self._shortfalls(best.x, y, surveys)
        # A search for the worst case counts more replies as tied, however they were found.
        share = self.surveyor.leniency if self.surveyor.leniency > 1 else share
        allowed = [share * survey.tolerance for survey in surveys]
        if not (missed <= FEASIBILITY_TOLERANCE / 10 and (gaps <= allowed).all()):
            return best
        return min(best, self._candidate(best.x, y), key=lambda candidate: candidate.rank)

    def _shortfalls(self, x: Array, y: Array, surveys: Sequence[Survey]) -> tuple[Array, float]:
        """How much worse than its best each follower does at `y`, and the largest violation."""
        measured = [
            follower.measure(y[None, self._problem.slices[k]], self._problem.given(k, x, y)[None])
            for k, follower in enumerate(self._problem.followers)
        ]
        values, violations = np.array(measured)[:, :, 0].T
        return values - [survey.best.value for survey in surveys], float(violations.max())
