"""Say why a search ended without an answer, or why its answer may not be the one that was meant."""

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.base.messages import listed
from stackelberg.models.structure import Level
from stackelberg.solvers.certify.answers import Candidate
from stackelberg.solvers.certify.incumbent import Incumbent
from stackelberg.solvers.certify.worst_case import most_missed
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.problem.source import Source

_RUNAWAY = 1e14


def diagnosis(incumbent: Incumbent) -> list[str]:
    """The reasons, most common first."""
    problem, source, checker = incumbent.problem, incumbent.source, incumbent.checker
    reasons = [f"In the Pyomo model itself, the best point found fails {fault}." for fault in incumbent.audit_faults]
    if incumbent.unfinished:
        reasons.append("The time limit ran out before the best point found was checked. Give it longer.")
    if checker.duals and checker.duals.barred:
        reasons.append(f"At some decisions no dual lies within the bounds of {_duals(source)}. Widen them.")
    if nearest := incumbent.least_infeasible:
        reasons.append(
            f"No candidate met the leader's constraint '{most_missed(problem, source, nearest)}'. "
            f"The nearest missed it by {nearest.violation:.2g} of its size. Relax it, or search for longer."
        )
    replier = checker.replier
    for (k, outcome), count in replier.failure_counts.most_common():
        level, attempt = source.players[k + 1].level, replier.failures[k, outcome]
        name, where = level.name, f"at {count:,} of the leader's candidates"
        if outcome == "restless":
            reasons.append(
                f"No equilibrium was found {where}: whatever was tried, some follower could gain by another reply. "
                "There may be none in pure strategies."
            )
        elif outcome == "unbounded":
            reasons.append(_unbounded(level, attempt.y, f" {where}"))
        elif outcome == "infeasible":
            reasons.append(f"{name} is infeasible {where}: no reply meets its constraints. Relax one.")
        else:
            said = f" The solver last said: {error}." if (error := replier.followers[k].engine.last_error) else ""
            reasons.append(
                f"{name} could not be solved {where}.{said} Give its variables bounds and start values, or "
                "try another solver."
            )
    if not reasons and incumbent.finalists:
        reasons.append("At every finalist the follower's true best reply breaks a constraint of the leader.")
    return list(dict.fromkeys(reasons)) or ["The search stopped before it found a feasible point. Give it longer."]


def cautions(incumbent: Incumbent) -> list[str]:
    problem, source, budget, found = incumbent.problem, incumbent.source, incumbent.budget, []
    if error := incumbent.checker.ties.error:
        found.append(
            "Another reply may suit the follower as well, and the leader better: ties could not be broken "
            f"({error}). Allow more time, or name a solver that takes the leader's objective too."
        )
    # A leader that is paid a dual commonly acts through the follower's constraints alone.
    if (strays := source.structure.strays) and not (problem.has_duals and len(strays) == problem.leader.size):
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


def crossed_bounds(problem: Problem, source: Source) -> list[str]:
    return [
        f"{level.name} is infeasible: the bounds and constraints on '{level.variables[i].name}' "
        "leave it no value. Relax one."
        for player, (level, *_) in zip(problem.players, source.players, strict=False)
        for i in np.flatnonzero(player.lower > player.upper)
    ]


def runaway_leader(incumbent: Incumbent, answer: Candidate) -> list[str]:
    """The leader's problem counts as unbounded when both a free variable and the objective have run off."""
    leader, source, duals = incumbent.problem.leader, incumbent.source, incumbent.checker.duals
    if duals and duals.unbounded:
        return [
            f"The leader is unbounded: at some decision the follower can only just meet its constraints, so "
            f"{_duals(source)} may be of any size. Give that a bound, such as a price cap."
        ]
    free = np.where(answer.x > 0, np.isinf(leader.upper), np.isinf(leader.lower))
    if answer.cost < -_RUNAWAY and (np.abs(answer.x[free]) > _RUNAWAY).any():
        return [_unbounded(source.structure.leader, answer.x * free, "")]
    return []


def _duals(source: Source) -> str:
    return listed(list(dict.fromkeys(dual.parent_component().name for dual in source.structure.duals)))


def _unbounded(level: Level, point: Array, where: str) -> str:
    size = np.abs(point)
    names = [f"'{level.variables[i].name}'" for i in np.argsort(-size)[:3] if size[i] >= 1e-3 * size.max()]
    return (
        f"{level.name} is unbounded in {', '.join(names)}{where}: its objective improves without limit. "
        "Add a bound or a constraint."
    )
