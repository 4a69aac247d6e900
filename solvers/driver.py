"""Run a search on a Bilevel, check what it found, and load the answer into the model."""

from typing import Any

import pyomo.environ as pyo

from stackelberg.models.bilevel import Bilevel

from .catalogue import IN_PROCESS
from .checks import Answer
from .diagnosis import crossed_bounds, diagnosis, runaway_leader
from .options import Options
from .results import Result
from .search.presets import Preset
from .search.stop import Budget
from .symbolic.problem import Problem
from .symbolic.state import load_answer
from .symbolic.threads import one_thread
from .workbench import Strategy, Workbench


def search(bilevel: Bilevel, strategy: Strategy, options: Options, budget: Budget, preset: Preset | None) -> Result:
    problem = Problem(bilevel.parts)
    bench = Workbench(problem, options, budget, preset)
    answer, reasons = None, crossed_bounds(problem)
    if not reasons:
        with one_thread():
            answer = strategy(bench)
        reasons = runaway_leader(problem, answer.candidate) if answer else diagnosis(problem, bench.scorer)

    record: dict[str, Any] = {
        "method": options.method,
        "seed": int(options.seed),
        "solver": options.solver or IN_PROCESS,
        "evaluations": budget.evaluations,
        "replies": bench.replier.counts,
        "history": tuple(bench.scorer.history),
    }
    if answer is None or reasons:
        return Result(status="no_solution", warnings=tuple(reasons), **record)
    return Result(status="feasible", **_loaded(problem, answer), **record)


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
