"""Confirm a candidate with the NLP solver before it is reported."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.base.clock import OutOfTimeError
from stackelberg.models.rows import FEASIBILITY_TOLERANCE

from .audit import audit
from .followers.multistart import THOROUGH, Multistart
from .followers.replier import Replier
from .followers.survey import Certificate, Survey
from .followers.ties import TieBreaker
from .results import Evidence
from .scoring import Candidate
from .search.stop import Budget
from .symbolic.problem import Problem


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
    """`audit_faults` says what finalists failed in the Pyomo model, and `unfinished` that time ran out on one."""

    def __init__(self, problem: Problem, replier: Replier, budget: Budget, rng: np.random.Generator) -> None:
        self._problem = problem
        self._replier = replier
        self._budget = budget
        self.ties = TieBreaker(problem, replier.solver)
        self.audit_faults: list[str] = []
        self.unfinished = self._inconclusive = False
        self.multistarts = [Multistart(follower, rng) for follower in replier.nlp]
        # One for each follower, where replies are to be proven.
        self.certifiers: list[Callable[[Array, Survey], Certificate]] = []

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
        if claimed is not None and not any(
            s.corrects(claimed[own]) for s, own in zip(surveys, self._problem.slices, strict=True)
        ):
            # A leader that moves by tiny steps could otherwise keep a stale reply, and gain the root of the tolerance.
            best = self._better(best, claimed, surveys, share=0.02)
        if any(tie.outcome == "flat" for survey in surveys for tie in survey.ties):
            ceilings = [survey.best.value + survey.tolerance / 100 for survey in surveys]
            best = self._better(best, self.ties.preferred(x, best.y, ceilings), surveys)

        gaps, missed = self._shortfalls(x, best.y, surveys)
        lowest = [s.best.value - min(attempt.value for attempt in s.attempts) for s in surveys]
        gap = float(((gaps + lowest) * [follower.goal.unit for follower in self._problem.followers]).max(initial=0))
        evidence = Evidence(max(best.violation, missed), gap, sum(len(s.attempts) for s in surveys), proven)
        moved = best.gains_on(first) or best.violation < first.violation - 1e-5
        return Answer(best, evidence, moved or any(survey.multimodal for survey in surveys))

    def survey(self, k: int, x: Array, claimed: Array | None, starts: int = THOROUGH) -> tuple[Survey, bool]:
        """One follower's replies, and whether the best is proven."""
        multistart = self.multistarts[k]
        fresh = multistart.follower.starts(x)
        hints = [next(fresh) if claimed is None else claimed]
        hints += [next(fresh), next(fresh)] if starts >= THOROUGH and multistart.uses(starts) else []
        survey = multistart.survey(x, hints, starts, lambda: self._budget.overdue)
        if self.certifiers and survey.best.outcome == "failed" and np.isfinite(survey.best.value):
            # At a cusp the optimality conditions cannot speak, but a bound can.
            settled = replace(survey, best=replace(survey.best, outcome="flat"))
            return (settled, True) if self.certifiers[k](x, settled).proven else (survey, False)
        if not (self.certifiers and starts >= THOROUGH and survey.best.solved):
            return survey, False
        proven, better = self.certifiers[k](x, survey)
        if better:
            survey = multistart.survey(x, [*better, survey.best.y, *hints[:1]], starts, lambda: self._budget.overdue)
            proven = survey.best.solved and self.certifiers[k](x, survey).proven
        return survey, proven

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
