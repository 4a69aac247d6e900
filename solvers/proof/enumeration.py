"""Where the decisions are few and the followers linear, try every decision. The best outcome is then also a bound."""

import math

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.solvers.backends.highs import Highs
from stackelberg.solvers.backends.outcome import Outcome
from stackelberg.solvers.certify.bounds import Bound
from stackelberg.solvers.certify.incumbent import Incumbent
from stackelberg.solvers.certify.linear import leniently_solved
from stackelberg.solvers.certify.tolerances import ACCURACY, CLEARLY_BROKEN
from stackelberg.solvers.problem.classes import LINEAR
from stackelberg.solvers.problem.lattice import every_decision
from stackelberg.solvers.problem.linear import Coefficients
from stackelberg.solvers.problem.matrices import is_multiple
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.reductions.high_point import among_best_replies
from stackelberg.solvers.replies.multistart import THOROUGH

_MOST_DECISIONS, _AT_ONCE = 200_000, 1000
# A reply takes about these seconds for each coefficient, and as long again as for this many.
_SECONDS_A_COEFFICIENT, _FIXED_COST = 2.5e-7, 1000


def listed(problem: Problem) -> tuple[Array, float] | None:
    """Every decision, and about the seconds that they would take, if enumeration applies."""
    applies = problem.leader.discrete.all() and not (problem.has_rivals or problem.has_duals)
    if not (applies and all(f.kind == LINEAR and f.program.properties.plain for f in problem.followers)):
        return None
    if not problem.in_replies.properties.linear or (decisions := every_decision(problem, _MOST_DECISIONS)) is None:
        return None
    size = sum(_FIXED_COST + sum(map(len, follower.program.expanded.rows)) for follower in problem.followers)
    return decisions, _SECONDS_A_COEFFICIENT * len(decisions) * size


def enumerated(incumbent: Incumbent, decisions: Array) -> float:
    """The bound, which is −∞ if any solve leaves a doubt. The best decisions are judged on the way."""
    problem, bound, replies = incumbent.problem, math.inf, _OptimisticReplies(incumbent.problem)
    for first in range(0, len(decisions), _AT_ONCE):
        x = decisions[first : first + _AT_ONCE]
        y = np.full((len(x), problem.reply_size), np.nan)
        for i in range(len(x)):
            if incumbent.budget.spent() or (found := replies(x[i])).status in ("failed", "stopped"):
                return -math.inf
            y[i] = found.points[0] if found.points else np.nan
        clock.check()
        costs, violations = problem.leader.measure(x, y)
        costs[(violations > CLEARLY_BROKEN) | np.isnan(y).any(axis=1)] = np.inf
        if costs[best := costs.argmin()] < bound:
            bound = float(costs[best])
            incumbent.judge(x[best], y[best])
    return bound


def checked_one_by_one(decisions: Array, incumbent: Incumbent, gap: float) -> Bound:
    """Against a pessimistic leader, any best reply to a decision shows that the decision is worth no more."""
    bound, replier = math.inf, incumbent.checker.replier
    is_sure = not incumbent.problem.has_rivals and all(
        f.engine.is_global or f.player.is_convex for f in replier.followers
    )
    for x in decisions:
        failures = replier.failure_counts.copy()
        if answer := incumbent.reply(x, None, THOROUGH):
            incumbent.offer(answer)
            is_sure_here, cost = answer.evidence.reply_proven, answer.candidate.cost
            cost = cost if answer.candidate.violation <= CLEARLY_BROKEN else math.inf
        else:
            reasons = {reason for _, reason in replier.failure_counts - failures}
            is_sure_here, cost = is_sure and reasons in ({"infeasible"}, {"unbounded"}), math.inf
        bound = min(bound, cost if is_sure_here else -math.inf)
    return Bound(bound, 1.0, gap)


class _OptimisticReplies:
    """Each follower keeps one model alive. So does the leader's choice among their ties, if that can matter."""

    def __init__(self, problem: Problem) -> None:
        self._followers, self._zeros = [Highs(f.program) for f in problem.followers], np.zeros(problem.reply_size)
        self._points, self._ties = [np.zeros(follower.program.size) for follower in problem.followers], None
        leader, objectives = problem.in_replies, [problem.in_replies.objective, problem.followers[0].program.objective]
        is_fixed = all(isinstance(t, tuple) and len(t) == 1 for form in objectives for t in form)
        costs = [Coefficients(p).at(np.zeros(p.size)).cost for p in (leader, problem.followers[0].program)]
        if not (is_fixed and len(self._points) == 1 and not leader.properties.binding.any() and is_multiple(*costs)):
            self._ties = Highs(among_best_replies(problem).program)

    def __call__(self, x: Array) -> Outcome:
        values = []
        for highs, point in zip(self._followers, self._points, strict=True):
            point[: len(x)] = x
            if (found := leniently_solved(highs.model, highs.coefficients.at(point))).status != "solved":
                return found
            values.append(found.bound + ACCURACY.tie_at(found.bound) / 100)
        if self._ties is None:
            return found
        found = leniently_solved(self._ties.model, self._ties.coefficients.at(np.concatenate([x, self._zeros, values])))
        return Outcome("failed") if found.status == "unbounded" else found
