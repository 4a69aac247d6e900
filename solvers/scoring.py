"""Score a population: confine, repair, ask the followers, and evaluate the leader. Steps 2 and 3 of Fig. 1."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stackelberg.instances.fields import Array

from .errors import OptionError
from .followers.replier import Replier
from .repair import Repair
from .search.space import Space
from .search.stop import Budget, SearchStoppedError
from .symbolic.problem import FEASIBILITY_TOLERANCE, Problem

# Tighter than the final check, so that confirming a reply cannot tip a candidate over.
_SEARCH_TOLERANCE = FEASIBILITY_TOLERANCE / 10
_PENALTY = 5
_FINALISTS = 8
_HOPELESS = 300


@dataclass(frozen=True)
class Candidate:
    """`cost` is the leader's objective, signed so that lower is better."""

    x: Array
    y: Array
    cost: float
    violation: float


class Scorer:
    def __init__(self, problem: Problem, space: Space, replier: Replier, budget: Budget) -> None:
        self._leader = problem.leader
        self._space = space
        self._repair = Repair(problem)
        self._penalty: float | None = None
        self.replier = replier
        self.budget = budget
        self.finalists: list[Candidate] = []
        self.least_infeasible: Candidate | None = None
        self.history: list[tuple[int, float]] = []

    def __call__(self, candidates: Array) -> tuple[Array, Array]:
        x, _, fitness = self.evaluate(candidates)
        return x, fitness

    def evaluate(
        self, candidates: Array, replies: Callable[[Array], Array] | None = None
    ) -> tuple[Array, Array, Array]:
        """Candidates as scored, their replies and their fitness. `replies` stands in for the followers."""
        candidates = np.asarray(candidates, dtype=float)
        if candidates.ndim != 2 or candidates.shape[1] != self._space.size:
            raise OptionError(
                f"The search method scored an array of shape {candidates.shape}. Pass one row a candidate "
                f"and {self._space.size} columns."
            )
        counts = self.replier.counts
        self.budget.check()
        if counts["failed"] >= _HOPELESS and counts["failed"] == sum(counts.values()):
            raise SearchStoppedError
        x = self._repair(self._space.confine(candidates[: self.budget.allowance(len(candidates))]))
        y = replies(x) if replies else self.replier(x, self.budget.spent)
        self.budget.evaluations = sum(counts.values())

        cost, violation = self._leader.measure(x, y)
        unanswered = np.isnan(y).any(axis=1)
        cost[unanswered], violation[unanswered] = np.inf, np.inf
        self._record(x, y, cost, violation)
        if len(x) < len(candidates):
            raise SearchStoppedError
        return x, y, self._fitness(cost, violation)

    @np.errstate(over="ignore")
    def _fitness(self, cost: Array, violation: Array) -> Array:
        """(19). M is sized by the first population, so that the unit of money does not matter.

        A huge M makes a binding constraint a cliff that searches cannot follow. A moderate one is safe
        because an infeasible candidate is never credited with more than the best feasible one.
        """
        if self._penalty is None and len(known := cost[np.isfinite(cost)]):
            self._penalty = _PENALTY * (max(abs(known.min()), np.quantile(known, 0.25) - known.min()) or 1.0)
        penalty = (self._penalty or 1.0) * violation
        charged = np.maximum(cost, self.finalists[0].cost) + penalty if self.finalists else cost + 1e3 * penalty
        return -np.where(violation > _SEARCH_TOLERANCE, charged, cost)

    def _record(self, x: Array, y: Array, cost: Array, violation: Array) -> None:
        if not len(x):
            return
        feasible = violation <= _SEARCH_TOLERANCE
        i = int(np.where(feasible, cost, np.inf).argmin() if feasible.any() else violation.argmin())
        found = Candidate(x[i].copy(), y[i].copy(), float(cost[i]), float(violation[i]))
        if not feasible[i]:
            if found.violation < (self.least_infeasible.violation if self.least_infeasible else np.inf):
                self.least_infeasible = found
        elif not self.finalists or found.cost < self.finalists[0].cost:
            self.finalists = [found, *_thinned(self.finalists, _FINALISTS)]
            self.report(found.cost)

    def report(self, cost: float) -> None:
        """Note a new best for stop rules and the history, which keeps at most two points a per cent."""
        self.budget.best = self._leader.sign * cost
        if len(self.history) > 1 and self.budget.evaluations < 1.01 * self.history[-2][0]:
            self.history.pop()
        self.history.append((self.budget.evaluations, self.budget.best))


def _thinned(finalists: list[Candidate], most: int) -> list[Candidate]:
    """Keep the latest records and the earliest, which are furthest from whatever spoils the latest."""
    return finalists if len(finalists) <= most else finalists[: most // 2] + finalists[-most // 2 :]
