"""Say why a search ended without an answer, or why its answer may not be the one that was meant."""

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.base.messages import listed

from .checks import Checker
from .scoring import Candidate, Scorer
from .search.stop import Budget
from .symbolic.problem import Problem
from .symbolic.program import Program

_RUNAWAY = 1e14


def diagnosis(problem: Problem, scorer: Scorer, checker: Checker) -> list[str]:
    """The reasons, most common first."""
    replier, reasons = scorer.replier, []
    reasons += [f"In the Pyomo model itself, the best point found fails {fault}." for fault in checker.audit_faults]
    if checker.unfinished:
        reasons.append("The time limit ran out before the best point found was checked. Give it longer.")
    if any(duals and duals.barred for duals in (checker.duals, replier.duals)):
        reasons.append(f"At some decisions no dual lies within the bounds of {_duals(problem)}. Widen them.")
    if nearest := scorer.least_infeasible:
        reasons.append(
            f"No candidate met the leader's constraint '{problem.leader.worst_row(nearest.x, nearest.y)}'. "
            f"The nearest missed it by {nearest.violation:.2g} of its size. Relax it, or search for longer."
        )
    for (k, outcome), count in replier.failure_counts.most_common():
        program, attempt = problem.followers[k], replier.failures[k, outcome]
        name, where = program.level.name, f"at {count:,} of the leader's candidates"
        if outcome == "restless":
            reasons.append(
                f"No equilibrium was found {where}: whatever was tried, some follower could gain by another reply. "
                "There may be none in pure strategies."
            )
        elif outcome == "unbounded":
            reasons.append(_unbounded(program, attempt.y, f" {where}"))
        elif outcome == "infeasible":
            reasons.append(f"{name} is infeasible {where}: no reply meets its constraints. Relax one.")
        else:
            said = f" The solver last said: {error}." if (error := replier.nlp[k].engine.last_error) else ""
            reasons.append(
                f"{name} could not be solved {where}.{said} Give its variables bounds and start values, or "
                "try another solver."
            )
    if not reasons and scorer.finalists:
        reasons.append("At every finalist the follower's true best reply breaks a constraint of the leader.")
    return list(dict.fromkeys(reasons)) or ["The search stopped before it found a feasible point. Give it longer."]


def cautions(problem: Problem, budget: Budget, checker: Checker) -> list[str]:
    found = []
    if checker.ties.error:
        found.append(
            "Another reply may suit the follower as well, and the leader better: ties could not be broken "
            f"({checker.ties.error}). Allow more time, or name a solver that takes the leader's objective too."
        )
    # A leader that is paid a dual commonly acts through the follower's constraints alone.
    if (strays := problem.structure.strays) and not (problem.has_duals and len(strays) == problem.leader.size):
        found.append(
            f"The leader decided {listed([variable.name for variable in strays])}, which only a follower's objective "
            "and constraints use. If a variable is the follower's, declare it in that block or name it in owners=. "
            "If it is the leader's, list it in decisions= to silence this."
        )
    if budget.timed_out and not budget.under_way:
        found.append(
            f"The search had barely started when its time ran out, after {budget.evaluations:,} evaluations. "
            "The leader may be able to do far better. Give it longer."
        )
    return found


def crossed_bounds(problem: Problem) -> list[str]:
    return [
        f"{program.level.name} is infeasible: the bounds and constraints on '{program.level.variables[i].name}' "
        "leave it no value. Relax one."
        for program in (problem.leader, *problem.followers)
        for i in np.flatnonzero(program.lower > program.upper)
    ]


def runaway_leader(problem: Problem, answer: Candidate, checker: Checker) -> list[str]:
    """The leader's problem counts as unbounded when both a free variable and the objective have run off."""
    if checker.duals and checker.duals.unbounded:
        return [
            f"The leader is unbounded: at some decision the follower can only just meet its constraints, so "
            f"{_duals(problem)} may be of any size. Give that a bound, such as a price cap."
        ]
    leader = problem.leader
    free = np.where(answer.x > 0, np.isinf(leader.upper), np.isinf(leader.lower))
    if answer.cost < -_RUNAWAY and (np.abs(answer.x[free]) > _RUNAWAY).any():
        return [_unbounded(leader, answer.x * free, "")]
    return []


def _duals(problem: Problem) -> str:
    return listed(list(dict.fromkeys(dual.parent_component().name for dual in problem.structure.duals)))


def _unbounded(program: Program, point: Array, where: str) -> str:
    size = np.abs(point)
    names = [f"'{program.level.variables[i].name}'" for i in np.argsort(-size)[:3] if size[i] >= 1e-3 * size.max()]
    return (
        f"{program.level.name} is unbounded in {', '.join(names)}{where}: its objective improves without limit. "
        "Add a bound or a constraint."
    )
