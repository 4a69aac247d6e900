"""What the engine would run on a problem, and what it ran, in words."""

import math

from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.proof.structured import BRIEF, structured_proof
from stackelberg.solvers.proof.tree.plan import Plan
from stackelberg.solvers.results import SEARCH_ENGINE


def engine_for(problem: Problem) -> str:
    """What `auto` may run."""
    if (structured := structured_proof(problem)) and not BRIEF < structured.seconds < math.inf:
        return structured.engine
    if why_unprovable(problem):
        return SEARCH_ENGINE
    plan = Plan(problem)
    return f"{relaxation_name(problem, plan, bool(plan.cutters.keys() - plan.handled.keys()))}, and {SEARCH_ENGINE}"


def relaxation_name(problem: Problem, plan: Plan, cuts: bool, solver: str = "SCIP") -> str:
    tree = ("branch and cut" if solver == "SCIP" else "cuts") + " for interdiction" * bool(plan.games)
    parts = [tree] * bool(plan.handled)
    parts += ["optimality conditions" + " with cuts" * cuts] * (len(plan.handled) < len(problem.followers))
    return f"{solver} on {' and '.join(parts)}"


def why_unprovable(problem: Problem) -> str | None:
    lacking = [player.name for player in problem.players if not player.program.properties.factorable]
    return f"{lacking[0]} uses a function that SCIP does not have, such as Expr_if or atan" if lacking else None
