"""What a result says of the worst case."""

import math
from contextlib import suppress
from typing import NamedTuple

from stackelberg.base import clock
from stackelberg.models.rows import FEASIBILITY_TOLERANCE
from stackelberg.solvers.checks import Answer
from stackelberg.solvers.results import SaferDecision
from stackelberg.solvers.scoring import Candidate
from stackelberg.solvers.symbolic.derivatives import depends_on
from stackelberg.solvers.symbolic.problem import Problem
from stackelberg.solvers.symbolic.scales import least_size
from stackelberg.solvers.workbench import Workbench

from .extremes import CLEAR, Extremes, hides_outcomes
from .safer import Safer

# A loss below this share of the leader's objective is rounding.
_NONE = 1e-5
_MOST_NAMED, _LEAST_SECONDS = 4, 2.0


class Assessment(NamedTuple):
    """If it `is_level`, the worst case is the answer's own value. Otherwise it is None only where time ran out.

    It is `in_doubt` where there is reason to fear a worse one.
    """

    is_level: bool = False
    worst_case: float | None = None
    warnings: tuple[str, ...] = ()
    safer: SaferDecision | None = None
    in_doubt: bool = False


def with_best_ties(bench: Workbench, answer: Answer, seed: int) -> Answer:
    """A search takes the equilibrium that it happens on, and the reply before the duals."""
    if (bench.problem.has_rivals or bench.problem.has_duals) and not answer.favourite:
        with suppress(clock.OutOfTimeError), clock.at_most(clock.seconds_left() / 3):
            better = Extremes(bench, answer.candidate.y, seed).best(answer)
            return answer if better is answer else bench.checker.audited(better) or answer
    return answer


def assessed(bench: Workbench, answer: Answer, seed: int) -> Assessment:
    problem, best, worst = bench.problem, answer.candidate, None
    if answer.unique:
        return Assessment(is_level=True)
    extremes, goal = Extremes(bench, best.y, seed), problem.leader.goal
    with suppress(clock.OutOfTimeError):
        if not depends_on(problem.leader.objective, problem.y).any():
            return Assessment(is_level=True)
        worst = extremes.worst(best.x)
        size = max(
            abs(goal.stated(best.cost)) / goal.unit, least_size(problem.leader, best.x, best.y, problem.reply_bounds)
        )
    if worst is None:
        return Assessment(warnings=("The worst case over the followers' ties was not worked out. Allow more time.",))
    loss, stated = worst.outcome.cost - best.cost, goal.stated(worst.outcome.cost) + 0.0
    if loss <= CLEAR * size:
        return Assessment(loss <= _NONE * size, stated, in_doubt=not worst.settled and hides_outcomes(problem))
    safer = None
    with suppress(clock.OutOfTimeError), clock.at_most(max(bench.budget.seconds, _LEAST_SECONDS)):
        safer = None if bench.budget.cut_short else Safer(problem, extremes, best, worst.outcome, size).found()
    offer = None if safer is None else _offer(problem, best, safer.outcome)
    warning = _warning(problem, best, worst.outcome, offer)
    return Assessment(False, stated, (warning,), offer, not all(case.settled for case in (worst, safer) if case))


def _offer(problem: Problem, best: Candidate, safer: Candidate) -> SaferDecision:
    goal, names = problem.leader.goal, problem.parts.named(problem.leader.level.variables)
    cost = max(safer.cost - best.cost, 0.0) * goal.unit
    return SaferDecision(dict(zip(names, safer.x.tolist(), strict=True)), goal.stated(safer.cost), cost)


def _warning(problem: Problem, best: Candidate, worst: Candidate, offer: SaferDecision | None) -> str:
    leader, goal = problem.leader, problem.leader.goal
    choices = "equilibria" if problem.has_rivals else "equally good replies" + " or duals" * problem.has_duals
    outcome = f"is {goal.stated(worst.cost) + 0.0:.6g}" if worst.cost < math.inf else "worsens without limit"
    text = (
        f"This answer depends on the followers' goodwill. At this decision they have several {choices}. If they "
        f"choose against the leader, its objective {outcome} instead of {goal.stated(best.cost) + 0.0:.6g}"
    )
    if worst.violation > 100 * FEASIBILITY_TOLERANCE:
        text += f", and its constraint '{leader.worst_row(worst.x, worst.y)}' is broken"
    if offer is None:
        return f"{text}. No nearby decision was found that avoids this."
    moved = [
        f"{name} = {value:.8g}" for (name, value), old in zip(offer.values.items(), best.x, strict=True) if value != old
    ]
    changes = ", ".join(moved) if len(moved) <= _MOST_NAMED else f"small changes to {len(moved)} decisions"
    return (
        f"{text}. With {changes}, the preferred outcome is strictly theirs too. That secures {offer.worst_case:.8g}, "
        f"and costs {offer.cost:.3g}. The result has it as safer_decision."
    )
