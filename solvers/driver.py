"""Run a search on a Bilevel, check what it found, and load the answer into the model."""

from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from stackelberg.models.bilevel import Bilevel

from .checks import Answer, Checker
from .diagnosis import crossed_bounds, diagnosis, runaway_leader
from .followers.catalogue import IN_PROCESS
from .followers.engines import engine_for
from .followers.nlp import NlpFollower
from .followers.replier import Replier
from .hybrid.method import Hybrid
from .layout import space_for
from .options import Options
from .results import Result
from .scoring import Scorer
from .search.presets import Preset, general_preset
from .search.stop import Budget, SearchStoppedError
from .symbolic.problem import Problem
from .symbolic.state import load_answer
from .symbolic.threads import one_thread


def search(bilevel: Bilevel, options: Options, budget: Budget, preset: Preset | None = None) -> Result:
    problem = Problem(bilevel.parts)
    space = space_for(problem, preset or general_preset(problem.leader.size))
    replier = Replier(problem, space, options.replies, options.solver, options.executor)
    scorer = Scorer(problem, space, replier, budget)
    rng = np.random.default_rng(options.seed)
    checker = Checker(problem, replier, budget, rng)

    answer, reasons = None, crossed_bounds(problem)
    with one_thread():
        if not reasons and options.method == "hybrid":
            hybrid = Hybrid(problem, space, scorer, checker, rng)
            with suppress(SearchStoppedError):
                hybrid.run()
            answer = hybrid.finish()
        elif not reasons:
            with suppress(SearchStoppedError):
                options.search_method()(space, scorer, rng)
            answer = checker.best_of(scorer.finalists)
    reasons = reasons or (runaway_leader(problem, answer.candidate) if answer else diagnosis(problem, scorer))

    record: dict[str, Any] = {
        "method": options.method_name,
        "seed": int(options.seed),
        "solver": options.solver or IN_PROCESS,
        "evaluations": budget.evaluations,
        "replies": replier.counts,
        "history": tuple(scorer.history),
    }
    if answer is None or reasons:
        return Result(status="no_solution", warnings=tuple(reasons), **record)
    return Result(status="feasible", **_loaded(problem, answer), **record)


def second_opinion(bilevel: Bilevel, solver: str) -> list[str]:
    """Have a named solver repeat the reply that is loaded in the model. Returns a warning if it cannot."""
    problem = Problem(bilevel.parts)
    (program,) = problem.followers
    x, y = (np.array([pyo.value(v) for v in player.level.variables], float) for player in (problem.leader, program))
    attempt = NlpFollower(program, engine_for(problem, program, solver)).reply(x)
    if attempt.solved and np.isclose(attempt.value, program.measure(y[None], x[None])[0][0], rtol=1e-6):
        return []
    return [f"The solver {solver} did not reproduce the follower's reply, which was checked in closed form instead."]


def _loaded(problem: Problem, answer: Answer) -> dict[str, Any]:
    load_answer(problem, answer.candidate.x, answer.candidate.y)
    levels = [problem.structure.leader, *problem.structure.followers]
    leader, *followers = (float(pyo.value(level.objective)) for level in levels)
    return {
        "leader_objective": leader,
        "follower_objectives": tuple(followers),
        "evidence": answer.evidence,
        "values": {v.name: float(pyo.value(v)) for level in levels for v in level.variables},
    }
