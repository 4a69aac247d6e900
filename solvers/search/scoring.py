"""Score a population: confine, repair, ask the followers, and evaluate the leader. Steps 2 and 3 of Fig. 1."""

from collections.abc import Callable

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.solvers.budget import SearchStoppedError
from stackelberg.solvers.certify.answers import Answer, Candidate
from stackelberg.solvers.certify.incumbent import Incumbent
from stackelberg.solvers.certify.tolerances import SAFELY_FEASIBLE
from stackelberg.solvers.errors import OptionError

from .repair import Repair
from .space import Search, Space

_PENALTY, _NUMBERS_AT_ONCE = 5, 200_000
# A search has barely started until it has scored this many populations, and this many candidates a decision.
_UNDER_WAY = 20
_SEARCH_A_CHECK, _FIRST_CHECK = 10, 1000
# A reply by Newton's method costs about this share of a solver's.
_NEWTON_SHARE = 0.02


class Scorer:
    """All that a search is given. The best of each population becomes a finalist of the `incumbent`."""

    def __init__(self, incumbent: Incumbent, space: Space, rng: np.random.Generator) -> None:
        self.incumbent, self.space, self.rng, self.budget = incumbent, space, rng, incumbent.budget
        self.problem, self.replier = incumbent.problem, incumbent.checker.replier
        self._repair, self._penalty, self._lowest, self._populations = Repair(self.problem), 0.0, np.inf, 0
        self._next_check = 0.0 if self.budget.time_limit else _FIRST_CHECK

    def run(self, search: Search) -> Answer | None:
        """The best of a search's finalists that passes the check."""
        with self.budget.searching():
            search(self.space, self, self.rng)
        return self.incumbent.final()

    def __call__(self, candidates: Array) -> tuple[Array, Array]:
        candidates, size, goal = np.asarray(candidates, dtype=float), self.space.size, self.problem.leader.goal
        if candidates.ndim != 2 or candidates.shape[1] != size:
            raise OptionError(
                f"The search method scored an array of shape {candidates.shape}. Pass one row a candidate "
                f"and {size} columns."
            )
        # In parts, so that a time limit can end a large population and keep what it has found.
        step = max(_NUMBERS_AT_ONCE // self.problem.size, 1)
        scored = [self._scored(candidates[first : first + step]) for first in range(0, len(candidates) or 1, step)]
        x, fitness = (np.concatenate(parts) for parts in zip(*scored, strict=True))
        self._populations += 1
        self.budget.under_way = self._populations >= _UNDER_WAY and self.budget.evaluations >= _UNDER_WAY * size
        return x, fitness * goal.unit - goal.sign * goal.offset

    def _scored(self, candidates: Array) -> tuple[Array, Array]:
        x, y = self.answer(candidates)
        fitness, best = self.score(x, y)
        if best:
            self.incumbent.record(best)
            self._secure()
        if len(x) < len(candidates):
            raise SearchStoppedError
        return x, fitness

    def _secure(self) -> None:
        """Now and then, so that it takes a small share of the time. It also shows what the last check will need."""
        budget, started = self.budget, self.budget.seconds
        # Without a time limit the clock has no say, so that a seed repeats its run.
        work = budget.evaluations - (1 - _NEWTON_SHARE) * self.replier.counts["newton"]
        if (started if budget.time_limit else work) >= self._next_check:
            self.incumbent.secure()
            budget.keep_back(2 * (took := budget.seconds - started))
            by_time = budget.seconds + max(_SEARCH_A_CHECK * took, started)
            self._next_check = by_time if budget.time_limit else _SEARCH_A_CHECK * work

    def prepare(self, candidates: Array) -> Array:
        return self._repair(self.space.confine(candidates))

    def answer(self, candidates: Array) -> tuple[Array, Array]:
        """As many candidates as the budget allows, prepared, and their replies."""
        self.incumbent.check_budget()
        x = self.prepare(candidates)[: self.budget.allowance(len(candidates))]
        y = self.replier(x, self.incumbent.should_stop)
        self.budget.evaluations = sum(self.replier.counts.values())
        if duals := self.incumbent.checker.duals:
            for i in np.flatnonzero(~np.isnan(y).any(axis=1)):
                y[i] = duals.completed(x[i], y[i])
        return x, y

    @np.errstate(over="ignore")
    def score(self, x: Array, y: Array) -> tuple[Array, Candidate | None]:
        """The fitness of (19), and the best candidate that has a reply.

        M is sized by the first population, so that the unit of money does not matter. A huge M would make a
        binding constraint a cliff that searches cannot follow. A moderate one is safe because an infeasible
        candidate is never credited with more than the best feasible one.
        """
        cost, violation = self.problem.leader.measure(x, y)
        unanswered = np.isnan(y).any(axis=1)
        cost[unanswered], violation[unanswered] = np.inf, np.inf
        if not len(known := cost[np.isfinite(cost)]):
            return -cost, None
        if not self._penalty:
            self._penalty = _PENALTY * (max(abs(known.min()), np.quantile(known, 0.25) - known.min()) or 1.0)
        feasible = violation <= SAFELY_FEASIBLE
        i = int(np.where(feasible, cost, np.inf).argmin() if feasible.any() else violation.argmin())
        if feasible[i]:
            self._lowest = min(self._lowest, cost[i])
        penalty = self._penalty * violation
        charged = cost + 1e3 * penalty if np.isinf(self._lowest) else np.maximum(cost, self._lowest) + penalty
        best = Candidate(x[i].copy(), y[i].copy(), float(cost[i]), float(violation[i]))
        return -np.where(feasible, cost, charged), best


Strategy = Callable[[Scorer], Answer | None]
