"""The problem with some decisions held, solved on the side. It shares the solve's clock, but not its counts."""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.solvers.budget import Budget
from stackelberg.solvers.certify.checker import Checker
from stackelberg.solvers.certify.incumbent import Incumbent
from stackelberg.solvers.certify.tolerances import SOLVE_NOISE
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.proof.loop import CutLoop, State
from stackelberg.solvers.search.hybrid.method import Hybrid
from stackelberg.solvers.search.scoring import Scorer

_MOST_NODES, _MOST_CUTS = 2000, 10


def side_incumbent(whole: Incumbent, problem: Problem, known: Array | None = None, leniency: float = 1.0) -> Incumbent:
    """It has no stop rules."""
    replier = copy.copy(whole.checker.replier)
    replier.counts, replier.has_answered = dict.fromkeys(replier.counts, 0), True
    checker = Checker(problem, replier, whole.checker.best_replies, Budget(None, None, ()), known, leniency)
    return Incumbent(checker, whole.audit)


def brief_proof(scorer: Scorer, incumbent: Incumbent, seed: int, effort: int = 1) -> Iterator[State]:
    """Each state that it reaches, since time may end it. There are none if SCIP lacks one of the functions."""
    problem, whole = incumbent.problem, scorer.space
    if not all(player.program.properties.factorable for player in problem.players):
        return
    is_held = problem.leader.lower == problem.leader.upper
    ends = {n: np.where(is_held, problem.leader.lower, getattr(whole, n)) for n in ("lower", "upper", "low", "high")}
    loop = CutLoop(incumbent, Hybrid(Scorer(incumbent, replace(whole, **ends), scorer.rng)), SOLVE_NOISE, seed)  # type: ignore[arg-type]
    yield (state := loop.start())
    while not loop.is_over(state) and state.is_within(_MOST_NODES, effort * _MOST_CUTS):
        clock.check()
        for reached in loop.step(state, math.inf):
            yield (state := reached)
