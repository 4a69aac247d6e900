"""Run a strategy on a Bilevel, check what it found, and load the answer into the model."""

from dataclasses import replace
from typing import Any

import numpy as np

from stackelberg.base import clock
from stackelberg.models.evaluation import evaluate
from stackelberg.models.parts import Parts
from stackelberg.models.rewriting import rewritten
from stackelberg.solvers.backends.catalogue import IN_PROCESS
from stackelberg.solvers.backends.threads import one_thread
from stackelberg.solvers.budget import Budget
from stackelberg.solvers.certify.answers import Answer
from stackelberg.solvers.certify.audit import fixed_faults
from stackelberg.solvers.certify.best_reply import BestReply
from stackelberg.solvers.certify.checker import Checker
from stackelberg.solvers.certify.duals import require_convex
from stackelberg.solvers.certify.incumbent import Incumbent
from stackelberg.solvers.certify.tolerances import ACCURACY
from stackelberg.solvers.options import Options
from stackelberg.solvers.problem.compiling import compiled
from stackelberg.solvers.problem.source import Source
from stackelberg.solvers.replies.choosing import Wishes
from stackelberg.solvers.replies.multistart import Multistart
from stackelberg.solvers.replies.replier import Replier
from stackelberg.solvers.results import OWN_MODEL_GAP, SEARCH_ENGINE, UNPROVEN_REPLY, UNPROVEN_WORST_CASE, Result
from stackelberg.solvers.search.presets import Advice, general_preset
from stackelberg.solvers.search.scoring import Scorer, Strategy
from stackelberg.solvers.search.space import space_for

from .diagnosis import cautions, crossed_bounds, diagnosis, runaway_leader
from .extremes import Extremes

# The check takes about this many times as long as compiling the model.
_CHECK_IN_COMPILATIONS = 10


def prepared(parts: Parts, options: Options, budget: Budget, advice: Advice) -> Scorer:
    started, (problem, source) = budget.seconds, compiled(parts)
    budget.keep_back(_CHECK_IN_COMPILATIONS * (budget.seconds - started))
    require_convex(problem, source)
    space = space_for(problem, advice.preset or general_preset(problem.leader.size))
    rng, seed = np.random.default_rng(options.seed), None if advice.has_closed_form else int(options.seed)
    wishes = Wishes(options.replies, options.solver, ACCURACY)
    replier = Replier(problem, source, wishes, (space.positive, space.spans), options.executor)
    best_replies = [BestReply(Multistart(follower, rng), not options.solver, seed) for follower in replier.followers]
    return Scorer(Incumbent(Checker(problem, replier, best_replies, budget), source), space, rng)


def run(parts: Parts, strategy: Strategy, options: Options, budget: Budget, advice: Advice) -> Result:
    seed = int(options.seed)
    record: dict[str, Any] = {"method": options.method, "seed": seed, "solver": options.solver or IN_PROCESS}
    scorer, answer, ties, reasons = None, None, None, list[str]()
    try:
        with clock.running(budget.seconds_left), one_thread(), np.errstate(all="ignore"):
            scorer = prepared((plain := rewritten(parts)).parts, options, budget, advice)
            problem, source, incumbent = scorer.problem, scorer.incumbent.source, scorer.incumbent
            kinds = {"leader_kind": problem.leader_kind, "follower_kinds": tuple(f.kind for f in problem.followers)}
            record |= {"engine": SEARCH_ENGINE, **kinds}
            if not (reasons := [*fixed_faults(source), *crossed_bounds(problem, source)]):
                answer = strategy(scorer)
            if answer and advice.wants_worst_case:
                if budget.gap is None or budget.gap > OWN_MODEL_GAP:
                    answer = Extremes(scorer, answer, seed).best()
                ties = Extremes(scorer, answer, seed).assessment()
    except clock.OutOfTimeError:
        budget.timed_out = True
    if scorer is None:
        late = "The time limit is too short to prepare this model, so the search made 0 evaluations. Give it longer."
        return Result(status="no_solution", warnings=(late,), **record)

    reasons = reasons or (runaway_leader(incumbent, answer.candidate) if answer else diagnosis(incumbent))
    if answer and not reasons:
        loaded = _loaded(source, answer)
        if fault := plain.load_back():
            reasons = [f"In the Pyomo model itself, the best point found fails {fault}."]
    warnings = (*reasons, *cautions(incumbent))
    record |= {"evaluations": budget.evaluations, "replies": scorer.replier.counts, "history": tuple(incumbent.history)}
    if answer is None or reasons:
        return Result(status="no_solution", warnings=warnings, **record)
    doubts = [UNPROVEN_REPLY] * (not (answer.evidence.reply_proven or advice.has_closed_form))
    loaded["values"] = values = plain.own_values(loaded["values"])
    if ties:
        doubts, warnings = doubts or [UNPROVEN_WORST_CASE] * ties.in_doubt, (*ties.warnings, *warnings)
        loaded["worst_case"] = loaded["leader_objective"] if ties.is_level else ties.worst_case
        if safer := ties.safer:
            loaded["safer_decision"] = replace(safer, values={n: v for n, v in safer.values.items() if n in values})
    return Result(status="feasible", warnings=(*warnings, *doubts), **loaded, **record)


def _loaded(source: Source, answer: Answer) -> dict[str, Any]:
    source.load(answer.candidate.x, answer.candidate.y)
    leader, *followers = (evaluate(p.level.objective.expr) for p in source.players if p.level.objective is not None)
    names, values = source.parts.named(source.variables), [float(v.value) + 0.0 for v in source.variables]
    objectives = {"leader_objective": leader, "follower_objectives": tuple(followers)}
    return objectives | {"evidence": answer.evidence, "values": dict(zip(names, values, strict=True))}
