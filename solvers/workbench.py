"""Everything that a method needs to search one problem."""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stackelberg.base.arrays import Array

from .checks import Answer, Checker
from .followers.certificates import GlobalReply
from .followers.duals import require_convex
from .followers.replier import Replier
from .followers.surveyor import Surveyor
from .layout import space_for
from .options import Options
from .scoring import Scorer
from .search.presets import Advice, general_preset
from .search.space import Search
from .search.stop import Budget
from .symbolic.classes import Player
from .symbolic.problem import Problem
from .symbolic.program import Program


class Workbench:
    def __init__(self, problem: Problem, options: Options, budget: Budget, advice: Advice) -> None:
        self.problem, self.budget = problem, budget
        self.rng = np.random.default_rng(options.seed)
        self.space = space_for(problem, advice.preset or general_preset(problem.leader.size))
        require_convex(problem)
        self.replier = Replier(problem, self.space, options.replies, options.solver, options.executor)
        self.scorer = Scorer(problem, self.space, self.replier, budget)
        certifiers = [GlobalReply(p, int(options.seed)) for p in self.players[1:] if not advice.has_closed_form]
        self.checker = Checker(
            problem, self.replier, budget, Surveyor(problem, self.replier, budget, self.rng, certifiers)
        )

    @property
    def players(self) -> list[Player]:
        return self.problem.players

    def led_by(self, leader: Program, budget: Budget, known: Array, leniency: float) -> "Workbench":
        """The same followers under another leader, with what was compiled. `known` is a good reply of theirs."""
        twin = copy.copy(self)
        twin.problem = problem = self.problem.led_by(leader)
        twin.budget, twin.replier = budget, copy.copy(self.replier)
        twin.space = replace(self.space, lower=leader.lower, upper=leader.upper, low=leader.lower, high=leader.upper)
        twin.replier.counts = dict.fromkeys(self.replier.counts, 0)
        twin.scorer = Scorer(problem, twin.space, twin.replier, budget)
        surveyor = Surveyor(problem, twin.replier, budget, self.rng, self.checker.surveyor.certifiers, known, leniency)
        twin.checker = Checker(problem, twin.replier, budget, surveyor)
        return twin

    def run(self, search: Search) -> Answer | None:
        """The best of a search's finalists that passes the check."""
        with self.budget.searching():
            search(self.space, self.scorer, self.rng)
        return self.checker.best_of(self.scorer.finalists)


Strategy = Callable[[Workbench], Answer | None]
