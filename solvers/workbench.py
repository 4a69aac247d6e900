"""Everything that a method needs to search one problem."""

from collections.abc import Callable

import numpy as np

from .checks import Answer, Checker
from .followers.certificates import GlobalReply
from .followers.replier import Replier
from .layout import space_for
from .options import Options
from .scoring import Scorer
from .search.presets import Advice, general_preset
from .search.space import Search
from .search.stop import Budget
from .symbolic.problem import Problem


class Workbench:
    def __init__(self, problem: Problem, options: Options, budget: Budget, advice: Advice) -> None:
        self.problem, self.budget, self.players = problem, budget, problem.players
        self.rng = np.random.default_rng(options.seed)
        self.space = space_for(problem, advice.preset or general_preset(problem.leader.size))
        self.replier = Replier(problem, self.space, options.replies, options.solver, options.executor)
        self.scorer = Scorer(problem, self.space, self.replier, budget)
        certifiers = [GlobalReply(p, int(options.seed)) for p in self.players[1:] if not advice.has_closed_form]
        self.checker = Checker(problem, self.players, self.replier, budget, self.rng, certifiers)

    def run(self, search: Search) -> Answer | None:
        """The best of a search's finalists that passes the check."""
        with self.budget.searching():
            search(self.space, self.scorer, self.rng)
        return self.checker.best_of(self.scorer.finalists)


Strategy = Callable[[Workbench], Answer | None]
