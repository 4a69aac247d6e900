"""Confirm a candidate with the NLP solver before it is reported, or say why none could be."""

from dataclasses import dataclass

import numpy as np

from stackelberg.instances.fields import Array

from .followers.multistart import Multistart
from .followers.replier import Replier
from .results import Evidence
from .scoring import Candidate, Scorer
from .search.stop import Budget
from .symbolic.problem import FEASIBILITY_TOLERANCE, Problem

_STARTS = 12


@dataclass(frozen=True)
class Answer:
    candidate: Candidate
    evidence: Evidence

    @property
    def feasible(self) -> bool:
        return self.evidence.largest_violation <= FEASIBILITY_TOLERANCE


class Checker:
    def __init__(self, problem: Problem, replier: Replier, budget: Budget, rng: np.random.Generator) -> None:
        self._problem = problem
        self._replier = replier
        self._budget = budget
        self.multistarts = [Multistart(follower, rng) for follower in replier.nlp]

    def confirm(self, x: Array, y: Array, starts: int = _STARTS) -> Answer | None:
        """The point with each reply kept if no fresh solve beats it, and replaced if one does."""
        y, gap, violation, tried = y.copy(), 0.0, 0.0, 0
        for k, (multistart, own) in enumerate(zip(self.multistarts, self._problem.slices, strict=True)):
            follower = multistart.follower
            fresh = follower.starts(x)
            hints = [y[own], next(fresh), next(fresh)]
            survey = multistart.survey(x, hints, starts, lambda: self._budget.overdue)
            if not survey.best.solved:
                self._replier.note_failure(k, survey.best)
                return None
            value, missed = follower.program.measure(y[None, own], x[None])
            if missed[0] > FEASIBILITY_TOLERANCE or value[0] > survey.best.value + 10 * survey.tolerance:
                y[own] = survey.best.y
                value, missed = follower.program.measure(y[None, own], x[None])
            gap = max(gap, value[0] - min(attempt.value for attempt in survey.attempts))
            violation, tried = max(violation, missed[0]), tried + len(survey.attempts)
        cost, missed = self._problem.leader.measure(x[None], y[None])
        violation = float(max(violation, missed[0]))
        return Answer(Candidate(x, y, float(cost[0]), violation), Evidence(violation, float(gap), tried))

    def best_of(self, finalists: list[Candidate]) -> Answer | None:
        """Go down the list until no candidate's claim exceeds the best confirmed answer."""
        best = None
        for candidate in finalists:
            if best and (best.candidate.cost <= candidate.cost or self._budget.overdue):
                break
            answer = self.confirm(candidate.x, candidate.y)
            if answer and answer.feasible and (best is None or answer.candidate.cost < best.candidate.cost):
                best = answer
        return best


def diagnosis(problem: Problem, scorer: Scorer) -> list[str]:
    """Why no point passed, most common cause first."""
    replier, reasons = scorer.replier, []
    if nearest := scorer.least_infeasible:
        reasons.append(
            f"No candidate met the leader's constraint '{problem.leader.worst_row(nearest.x, nearest.y)}'. "
            f"The nearest missed it by {nearest.violation:.2g} of its size. Relax it, or search for longer."
        )
    for (k, outcome), count in replier.failure_counts.most_common():
        level, attempt = problem.followers[k].level, replier.failures[k, outcome]
        where = f"at {count:,} of the leader's candidates"
        if outcome == "unbounded":
            size = np.abs(attempt.y)
            names = ", ".join(f"'{level.variables[i].name}'" for i in np.argsort(-size)[:3] if size[i] >= 1e-3 * size.max())
            reasons.append(
                f"{level.name} is unbounded in {names} {where}: its objective improves without limit. "
                "Add a bound or a constraint."
            )
        elif outcome == "infeasible":
            reasons.append(f"{level.name} is infeasible {where}: no reply meets its constraints. Relax one.")
        else:
            said = f" It last said: {error}." if (error := replier.nlp[k].engine.last_error) else ""
            reasons.append(
                f"{level.name} could not be solved {where}.{said} Give its variables bounds and start "
                "values, or try another solver."
            )
    if not reasons and scorer.finalists:
        reasons.append("At every finalist the follower's true best reply breaks a constraint of the leader.")
    return list(dict.fromkeys(reasons)) or ["The search stopped before it found a feasible point. Give it longer."]
