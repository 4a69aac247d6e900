"""Score a population: confine, repair, ask the followers, and evaluate the leader. Steps 2 and 3 of Fig. 1."""

from dataclasses import dataclass

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.models.rows import FEASIBILITY_TOLERANCE

from .errors import OptionError
from .followers.replier import Replier
from .repair import Repair
from .search.space import Space
from .search.stop import Budget, SearchStoppedError
from .symbolic.problem import Problem
from .symbolic.program import Program

# Tighter than the final check, so that confirming a reply cannot tip a candidate over.
_SEARCH_TOLERANCE = FEASIBILITY_TOLERANCE / 10
_PENALTY = 5
_FINALISTS = 8
_HOPELESS = 150
_NUMBERS_AT_ONCE = 200_000
# A search has barely started until it has scored this many populations, and this many candidates a decision.
_UNDER_WAY = 20


@dataclass(frozen=True)
class Candidate:
    """`cost` is the leader's objective, signed so that lower is better."""

    x: Array
    y: Array
    cost: float
    violation: float

    @classmethod
    def measured(cls, leader: Program, x: Array, y: Array) -> "Candidate":
        (cost,), (violation,) = leader.measure(x[None], y[None])
        return cls(x, y, float(cost), float(violation))

    @property
    def rank(self) -> tuple[float, float]:
        """Feasible candidates sort first, by cost, and the others by violation."""
        return max(self.violation, _SEARCH_TOLERANCE), self.cost

    def gains_on(self, other: "Candidate") -> bool:
        """Whether the leader is better off by more than the noise of a solve."""
        return self.cost < other.cost - 1e-5 * abs(other.cost) - 1e-9


class Scorer:
    """`finalists` are the successive best candidates, latest first."""

    def __init__(self, problem: Problem, space: Space, replier: Replier, budget: Budget) -> None:
        self._leader = problem.leader
        self._space, self._reply_size, self._populations = space, problem.reply_size, 0
        self._repair = Repair(problem)
        self._penalty: float | None = None
        self._lowest = np.inf
        self.replier = replier
        self.budget = budget
        self.finalists: list[Candidate] = []
        self.least_infeasible: Candidate | None = None
        self.history: list[tuple[int, float]] = []

    def __call__(self, candidates: Array) -> tuple[Array, Array]:
        candidates = self._shaped(candidates)
        # In parts, so that a time limit can end a large population and keep what it has found.
        step = max(_NUMBERS_AT_ONCE // (self._space.size + self._reply_size), 1)
        scored = [self._scored(candidates[first : first + step]) for first in range(0, len(candidates) or 1, step)]
        x, fitness = (np.concatenate(parts) for parts in zip(*scored, strict=True))
        self._populations += 1
        evaluations = self.budget.evaluations
        self.budget.under_way = self._populations >= _UNDER_WAY and evaluations >= _UNDER_WAY * self._space.size
        goal = self._leader.goal
        return x, fitness * goal.unit - goal.sign * goal.offset

    def _scored(self, candidates: Array) -> tuple[Array, Array]:
        x, y = self.answer(candidates)
        fitness, best = self.score(x, y)
        if best:
            self.record(best)
        if len(x) < len(candidates):
            raise SearchStoppedError
        return x, fitness

    def prepare(self, candidates: Array) -> Array:
        return self._repair(self._space.confine(candidates))

    def _shaped(self, candidates: Array) -> Array:
        candidates = np.asarray(candidates, dtype=float)
        if candidates.ndim != 2 or candidates.shape[1] != self._space.size:
            raise OptionError(
                f"The search method scored an array of shape {candidates.shape}. Pass one row a candidate "
                f"and {self._space.size} columns."
            )
        return candidates

    def answer(self, candidates: Array) -> tuple[Array, Array]:
        """As many candidates as the budget allows, prepared, and their replies."""
        self.check_budget()
        x = self.prepare(candidates)[: self.budget.allowance(len(candidates))]
        y = self.replier(x, self._should_stop)
        self.budget.evaluations = sum(self.replier.counts.values())
        return x, y

    def count(self, route: str) -> None:
        self.replier.counts[route] += 1
        self.budget.evaluations += 1

    def check_budget(self) -> None:
        if self._should_stop():
            raise SearchStoppedError

    def _should_stop(self) -> bool:
        never_answered = not (self.replier.has_answered or self.replier.counts["nlp"])
        return self.budget.spent() or (never_answered and self.replier.failure_counts.total() >= _HOPELESS)

    @np.errstate(over="ignore")
    def score(self, x: Array, y: Array) -> tuple[Array, Candidate | None]:
        """The fitness of (19), and the best candidate that has a reply.

        M is sized by the first population, so that the unit of money does not matter. A huge M would make a
        binding constraint a cliff that searches cannot follow. A moderate one is safe because an infeasible
        candidate is never credited with more than the best feasible one.
        """
        cost, violation = self._leader.measure(x, y)
        unanswered = np.isnan(y).any(axis=1)
        cost[unanswered], violation[unanswered] = np.inf, np.inf
        if not len(known := cost[np.isfinite(cost)]):
            return -cost, None
        if self._penalty is None:
            self._penalty = _PENALTY * (max(abs(known.min()), np.quantile(known, 0.25) - known.min()) or 1.0)
        feasible = violation <= _SEARCH_TOLERANCE
        i = int(np.where(feasible, cost, np.inf).argmin() if feasible.any() else violation.argmin())
        if feasible[i]:
            self._lowest = min(self._lowest, cost[i])
        penalty = self._penalty * violation
        charged = cost + 1e3 * penalty if np.isinf(self._lowest) else np.maximum(cost, self._lowest) + penalty
        best = Candidate(x[i].copy(), y[i].copy(), float(cost[i]), float(violation[i]))
        return -np.where(feasible, cost, charged), best

    def record(self, found: Candidate, tolerance: float = _SEARCH_TOLERANCE) -> None:
        if found.violation > tolerance:
            if self.least_infeasible is None or found.rank < self.least_infeasible.rank:
                self.least_infeasible = found
        elif not self.finalists or found.cost < self.finalists[0].cost:
            # The earliest records stay too: they are furthest from whatever may spoil the latest.
            older = self.finalists
            self.finalists = [found, *older[: _FINALISTS // 2], *older[_FINALISTS // 2 :][-_FINALISTS // 2 :]]
            self.budget.best = self._leader.goal.stated(found.cost)
            # The history keeps about one point for each per cent more evaluations.
            if len(self.history) > 1 and self.budget.evaluations < 1.01 * self.history[-2][0]:
                self.history.pop()
            self.history.append((self.budget.evaluations, self.budget.best))
