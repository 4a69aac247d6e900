"""Which local search suits a problem."""

from typing import Protocol

import numpy as np

from stackelberg.solvers.certify.answers import Candidate
from stackelberg.solvers.problem.classes import LINEAR
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.search.space import Space

from .annealing import Annealing
from .flips import Flips
from .gradients import Gradients
from .prices import Prices, suits_prices


class LocalSearch(Protocol):
    """`best` is only a claim. Once it `has_settled`, further gains come slowly."""

    best: Candidate | None
    has_settled: bool

    def step(self) -> None:
        """If time ends it, the next goes on."""

    def adopt(self, found: Candidate) -> None:
        """A point from elsewhere, if it is better."""


def local_search_for(problem: Problem, space: Space, rng: np.random.Generator) -> LocalSearch | None:
    followers, leader = problem.followers, problem.leader
    is_convex = all(follower.is_convex and follower.lifted.program.properties.plain for follower in followers)
    if problem.has_rivals or not (leader.size and is_convex):
        return None
    if all(follower.kind == LINEAR for follower in followers):
        if leader.discrete.all():
            return Annealing(Flips(problem, space, rng), space.size, rng)
        if suits_prices(problem):
            return Annealing(Prices(problem, space, rng), space.size, rng)
    is_smooth = leader.program.properties.continuous and not (leader.discrete.any() or problem.has_duals)
    return Gradients(problem, space, rng) if is_smooth else None
