"""Run a search on a Bilevel, check what it found, and load the answer into the model."""

from dataclasses import replace
from typing import Any

import numpy as np

from stackelberg.base import clock
from stackelberg.models.evaluation import evaluate
from stackelberg.models.parts import Parts
from stackelberg.models.rewriting import rewritten

from .audit import fixed_faults
from .catalogue import IN_PROCESS
from .checks import Answer
from .diagnosis import cautions, crossed_bounds, diagnosis, runaway_leader
from .goodwill.assessment import assessed, with_best_ties
from .options import Options
from .results import OWN_MODEL_GAP, SEARCH_ENGINE, UNPROVEN_REPLY, UNPROVEN_WORST_CASE, Result
from .search.presets import Advice
from .search.stop import Budget
from .symbolic.problem import Problem
from .symbolic.state import load_answer
from .symbolic.threads import one_thread
from .workbench import Strategy, Workbench

# The check takes about this many times as long as translating the model.
_CHECK_IN_TRANSLATIONS = 4


def search(parts: Parts, strategy: Strategy, options: Options, budget: Budget, advice: Advice) -> Result:
    record: dict[str, Any] = {
        "method": options.method,
        "seed": int(options.seed),
        "solver": options.solver or IN_PROCESS,
    }
    problem = bench = answer = goodwill = None
    reasons = []
    try:
        with clock.running(budget.seconds_left), one_thread(), np.errstate(all="ignore"):
            started = budget.seconds
            plain = rewritten(parts)
            problem = Problem(plain.parts)
            budget.keep_back(_CHECK_IN_TRANSLATIONS * (budget.seconds - started))
            bench = Workbench(problem, options, budget, advice)
            leader, *followers = (player.kind for player in bench.players)
            record |= {"engine": SEARCH_ENGINE, "leader_kind": leader, "follower_kinds": tuple(followers)}
            if not (reasons := [*fixed_faults(problem), *crossed_bounds(problem)]):
                answer = strategy(bench)
            if answer and advice.wants_worst_case:
                if budget.gap is None or budget.gap > OWN_MODEL_GAP:
                    answer = with_best_ties(bench, answer, record["seed"])
                goodwill = assessed(bench, answer, record["seed"])
    except clock.OutOfTimeError:
        budget.timed_out = True
    if bench is None or problem is None:
        late = "The time limit is too short to prepare this model, so the search made 0 evaluations. Give it longer."
        return Result(status="no_solution", warnings=(late,), **record)

    if not reasons:
        reasons = (
            runaway_leader(problem, answer.candidate, bench.checker)
            if answer
            else diagnosis(problem, bench.scorer, bench.checker)
        )
    if answer and not reasons:
        loaded = _loaded(problem, answer)
        if fault := plain.load_back():
            reasons = [f"In the Pyomo model itself, the best point found fails {fault}."]
    warnings = (*reasons, *cautions(problem, budget, bench.checker))
    record |= {
        "evaluations": budget.evaluations,
        "replies": bench.replier.counts,
        "history": tuple(bench.scorer.history),
    }
    if answer is None or reasons:
        return Result(status="no_solution", warnings=warnings, **record)
    doubts = [UNPROVEN_REPLY] * (not (answer.evidence.reply_proven or advice.has_closed_form))
    loaded["values"] = plain.own_values(loaded["values"])
    if goodwill:
        doubts = doubts or [UNPROVEN_WORST_CASE] * goodwill.in_doubt
        safer, warnings = goodwill.safer, (*goodwill.warnings, *warnings)
        loaded["worst_case"] = loaded["leader_objective"] if goodwill.is_level else goodwill.worst_case
        loaded["safer_decision"] = safer and replace(
            safer, values={n: v for n, v in safer.values.items() if n in loaded["values"]}
        )
    return Result(status="feasible", warnings=(*warnings, *doubts), **loaded, **record)


def _loaded(problem: Problem, answer: Answer) -> dict[str, Any]:
    load_answer(problem, answer.candidate.x, answer.candidate.y)
    levels = [problem.structure.leader, *problem.structure.followers]
    leader, *followers = (evaluate(level.objective.expr) for level in levels)
    variables = problem.terms.nodes[: problem.terms.variables]
    return {
        "leader_objective": leader,
        "follower_objectives": tuple(followers),
        "evidence": answer.evidence,
        "values": {
            name: float(v.value) + 0.0 for name, v in zip(problem.parts.named(variables), variables, strict=True)
        },
    }
