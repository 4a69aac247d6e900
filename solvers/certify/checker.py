"""Confirm a decision: find the followers' best replies to it, and among those the leader's favourite."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.solvers.budget import Budget
from stackelberg.solvers.problem.classes import CONVEX
from stackelberg.solvers.problem.linear import Coefficients
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.problem.scales import is_below_finest
from stackelberg.solvers.replies.attempts import Attempt, Survey
from stackelberg.solvers.replies.equilibria import Equilibria
from stackelberg.solvers.replies.multistart import THOROUGH
from stackelberg.solvers.replies.replier import Replier
from stackelberg.solvers.replies.ties import TieBreaker
from stackelberg.solvers.results import Evidence

from .answers import Answer, Candidate
from .best_reply import BestReply, Finding
from .duals import Duals
from .linear import favourite
from .regret import regret_in_small_terms
from .tiny_terms import rests_on_tiny_terms
from .tolerances import BLUNT_TIE, FEASIBLE, SAFELY_FEASIBLE, SOLVE_NOISE, STALE_TIE, WARY, WIDEST_LENIENCY

# How often a follower may walk away from a claimed equilibrium, before it is given up.
_DEVIATIONS = 4


@dataclass(eq=False)
class Checker:
    """`known` is a reply of all followers that is always among the starts. `leniency` widens what counts as a tie.

    It is `inconclusive` if the latest failure found nothing better than the claim.
    """

    problem: Problem
    replier: Replier
    best_replies: Sequence[BestReply]
    budget: Budget
    known: Array | None = None
    leniency: float = 1.0
    inconclusive: bool = False

    def __post_init__(self) -> None:
        self.ties = TieBreaker(self.problem, self.replier.wishes)
        self.duals = Duals(self.problem) if self.problem.has_duals else None

    def confirm(self, x: Array, claimed: Array | None, starts: int = THOROUGH) -> Answer | None:
        """The claimed reply is a start, and stands if nothing beats it."""
        if equilibria := self.replier.equilibria:
            return self._among_rivals(equilibria, x, claimed, starts)
        if (findings := self._findings(x, claimed, starts)) is None:
            return None
        problem, surveys = self.problem, [finding.survey for finding in findings]
        prices = problem.dual_start if claimed is None else claimed[problem.prices]
        first = best = self._candidate(x, np.concatenate([*(survey.best.y for survey in surveys), prices]))
        for survey, own in zip(surveys, problem.slices, strict=True):
            for tie in survey.ties(self.leniency):
                y = best.y.copy()
                y[own] = tie.y
                best = self._better(best, y, surveys)
        flat = any(tie.outcome == "flat" for survey in surveys for tie in survey.ties())
        exact = self._linear_favourite(best, findings, flat)
        if exact is not None and not (exact is best.y or self._is_tied(x, exact, surveys, 1.0)):
            exact = None
        best = best if exact is None else self._better(best, exact, surveys)
        # A claim that only matches an exact vertex would bring its solver's last digits into the answer.
        if claimed is not None and (exact is None or self._matters(claimed, best)):
            players = zip(surveys, problem.slices, problem.followers, strict=True)
            is_loose = any(survey.corrects(claimed[own], player.is_convex) for survey, own, player in players)
            best = best if is_loose else self._better(best, claimed, surveys, STALE_TIE)
        if exact is None and flat:
            ceilings = [survey.best.value + survey.tolerance / 100 for survey in surveys]
            for y in self.ties.suggestions(x, best.y, ceilings, surveys[0].slack(self.leniency) - surveys[0].tolerance):
                best = self._better(best, y, surveys)
        moved = best.gains_on(first) or best.violation < first.violation - SOLVE_NOISE
        unique = not flat and all(follower.is_convex for follower in problem.followers)
        return self._answer(best, findings, moved, unique, unique or exact is not None)

    def survey(self, k: int, given: Array, claimed: Array) -> Survey:
        """A thorough one of this follower, made afresh only if need be."""
        return (self.best_replies[k].recent(given) or self._finding(k, given, claimed, THOROUGH)).survey

    def _among_rivals(self, equilibria: Equilibria, x: Array, claimed: Array | None, starts: int) -> Answer | None:
        """An equilibrium is a point at which each follower's own reply is its best, with the others held."""
        problem, y = self.problem, None if claimed is None else equilibria.near(x, claimed)
        y = equilibria.preferred(x, problem.reply_start(x)) if y is None else y
        for deviations in range(_DEVIATIONS):
            if y is None or (findings := self._findings(x, y, starts)) is None:
                return None
            surveys, (values, missed) = [finding.survey for finding in findings], self._measured(x, y)
            excess = values - [survey.best.value + survey.slack(self.leniency) for survey in surveys]
            if missed <= FEASIBLE and excess.max() <= 0:
                unique = problem.has_one_equilibrium
                return self._answer(self._candidate(x, y), findings, bool(deviations), unique, unique)
            keenest = int(excess.argmax())
            y[problem.slices[keenest]] = surveys[keenest].best.y
            y = equilibria.near(x, y)
        self.replier.note_failure(0, Attempt(x, np.inf, "restless"))
        return None

    def _findings(self, x: Array, y: Array | None, starts: int) -> list[Finding] | None:
        problem, findings = self.problem, list[Finding]()
        for k, own in enumerate(problem.slices):
            given, claimed = (x, None) if y is None else (problem.given(k, x, y), y[own])
            findings.append(self._finding(k, given, claimed, starts))
            if not (survey := findings[-1].survey).best.solved:
                self.replier.note_failure(k, survey.best)
                lowest = min(attempt.value for attempt in survey.attempts) + survey.tolerance
                claim = np.inf if claimed is None else problem.followers[k].measure_one(claimed, given)[0]
                self.inconclusive = claimed is not None and lowest >= claim
                return None
        return findings

    def _finding(self, k: int, given: Array, claimed: Array | None, starts: int) -> Finding:
        reply, known = self.best_replies[k], [] if self.known is None else [self.known[self.problem.slices[k]]]
        is_quick = self.problem.has_rivals and not self.budget.closing
        quick = reply.by_conditions(given, claimed) if is_quick and claimed is not None else None
        return quick or reply.find(given, claimed, known, starts, self.budget)

    def _answer(self, best: Candidate, findings: list[Finding], moved: bool, only: bool, liked: bool) -> Answer | None:
        """Whoever suggested the point, it is measured here against what has been proven."""
        if np.isnan(best.y).any():
            return None
        (values, missed), surveys = self._measured(best.x, best.y), [finding.survey for finding in findings]
        gaps = values - [min(attempt.value for attempt in survey.attempts) for survey in surveys]
        parts = enumerate(zip(self.problem.followers, self.problem.slices, strict=True))
        is_proven = bool((values <= [finding.ceiling for finding in findings]).all()) and not any(
            rests_on_tiny_terms(player, best.y[own], self.problem.given(k, best.x, best.y))
            for k, (player, own) in parts
        )
        is_proven = is_proven and not (missed and self._overreaches(best.x, best.y))
        evidence = Evidence(
            max(best.violation, missed), float((gaps * [f.goal.unit for f in self.problem.followers]).max(initial=0)),
            sum(len(survey.attempts) for survey in surveys), is_proven,
        )  # fmt: skip
        ambiguous = moved or any(survey.multimodal for survey in surveys)
        return Answer(self.problem.leader, best, evidence, ambiguous, only and not self.duals, liked and not self.duals)

    def _linear_favourite(self, best: Candidate, findings: list[Finding], flat: bool) -> Array | None:
        """Among all best replies, at these duals. None unless the followers are linear, and the leader is in them."""
        problem, optima = self.problem, [finding.optimum for finding in findings if finding.optimum]
        if len(optima) < len(findings) or np.isnan(best.y).any() or (flat and not problem.in_replies.properties.linear):
            return None
        if not flat:
            return best.y
        leader = self._leaders_view.at(np.append(best.x, best.y))
        found = favourite(optima, [follower.size for follower in problem.followers], leader, self.leniency)
        return None if found is None else np.append(found, best.y[problem.prices])

    @cached_property
    def _leaders_view(self) -> Coefficients:
        return Coefficients(self.problem.in_replies)

    def _matters(self, claimed: Array, best: Candidate) -> bool:
        other = best if np.array_equal(claimed, best.y) else self._candidate(best.x, claimed)
        return other.gains_on(best) or other.violation <= FEASIBLE < best.violation

    def _candidate(self, x: Array, y: Array) -> Candidate:
        """With true duals. Where there are none, they are NaN."""
        y = self.duals.completed(x, y) if self.duals else y
        return Candidate(x, y, np.inf, np.inf) if np.isnan(y).any() else Candidate.measured(self.problem.leader, x, y)

    def _better(self, best: Candidate, y: Array, surveys: Sequence[Survey], share: float = 1.0) -> Candidate:
        """`y` in place of `best`, if it is as good for every follower and better for the leader."""
        if np.array_equal(y, best.y) or not self._is_tied(best.x, y, surveys, share):
            return best
        return min(best, self._candidate(best.x, y), key=lambda candidate: candidate.rank)

    def _is_tied(self, x: Array, y: Array, surveys: Sequence[Survey], share: float) -> bool:
        # A search for the worst case counts more replies as tied, however they were found.
        (values, missed), share = self._measured(x, y), self.leniency if self.leniency > 1 else share
        if missed > SAFELY_FEASIBLE or (missed and self._overreaches(x, y)):
            return False
        replies = zip(self.best_replies, self.problem.slices, strict=True)
        if missed and any(reply.is_beaten_by_a_hair(x, y[own]) for reply, own in replies):
            return False
        # Where a large cost has widened the tie, values alone would let a curved objective's reply drift.
        pairs = zip(self.problem.followers, surveys, strict=True)
        curved = [f.kind == CONVEX and f.program.properties.plain for f in self.problem.followers]
        is_blunt = all(curved) and any(survey.tolerance > BLUNT_TIE * f.finest for f, survey in pairs)
        if is_blunt and not self.replier.is_stationary(x, y):
            return False
        if not (values <= [s.best.value + s.slack(share) for s in surveys]).all():
            return False
        return not any(self._regrets(k, x, y, survey, share) for k, survey in enumerate(surveys))

    def _regrets(self, k: int, x: Array, y: Array, survey: Survey, share: float) -> bool:
        problem, given = self.problem, self.problem.given(k, x, y)
        found = regret_in_small_terms(problem.followers[k], y[problem.slices[k]], survey.best.y, given, share > WARY)
        return bool(found and found.loss > replace(survey, tolerance=found.tie).slack(share))

    def _overreaches(self, x: Array, y: Array) -> bool:
        """Whether the tolerance on a row, at the price of a large cost, may buy a follower more than a tie."""
        problem = self.problem
        for k, (player, own) in enumerate(zip(problem.followers, problem.slices, strict=True)):
            given = problem.given(k, x, y)
            bought = player.measure_one(y[own], given)[1] * player.gross_at(y[own], given)
            if bought > 0 and not is_below_finest(bought / WIDEST_LENIENCY, player, y[own], given):
                return True
        return False

    def _measured(self, x: Array, y: Array) -> tuple[Array, float]:
        """Each follower's objective, and the largest violation of their rows and bounds."""
        problem, (lower, upper) = self.problem, self.problem.reply_bounds
        parts = enumerate(zip(problem.followers, problem.slices, strict=True))
        values, violations = np.array([f.measure_one(y[own], problem.given(k, x, y)) for k, (f, own) in parts]).T
        return values, np.inf if ((y < lower) | (y > upper))[: problem.prices.start].any() else float(violations.max())
