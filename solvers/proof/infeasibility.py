"""Find the level that makes a problem infeasible, by adding the players' conditions one at a time."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from stackelberg.base import clock
from stackelberg.models.forms import depend_on
from stackelberg.solvers.backends.outcome import Limits
from stackelberg.solvers.backends.table import SCIP
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.problem.program import Program

from .relaxation import relaxation_of

_MOST_NODES, _SECONDS = 2000, 5.0


def infeasible_level(problem: Problem, has_replies: bool, seed: int) -> str:
    """For a problem whose whole relaxation is infeasible. `has_replies` says that some decision had best ones."""
    program = problem.leader.program
    program = replace(program, objective={}).only_rows(~depend_on(program.rows, ~program.own))
    alone = replace(problem, leader=replace(problem.leader, program=program))
    with suppress(clock.OutOfTimeError), clock.at_most(_SECONDS):
        for reason, followers in _stages(problem):
            stated = relaxation_of(alone, followers, problem.integer).program
            if (found := SCIP.open(stated, seed=seed).solve(stated.lower, Limits(nodes=_MOST_NODES))).bound == np.inf:
                return reason
            if not found.points:
                break
        else:
            if has_replies or all(follower.conditions_suffice for follower in problem.followers):
                return "the followers have best replies, but none meets the leader's constraints"
    replies = "an equilibrium that meets" if problem.has_rivals else "best replies that meet"
    return f"no decision has {replies} the leader's constraints"


def _stages(problem: Problem) -> Iterator[tuple[str, dict[int, Program]]]:
    yield "no decision meets the leader's own constraints", {}
    for k, follower in enumerate(problem.followers):
        name, program = follower.name.replace("The", "the", 1), follower.program
        yield f"{name} has no feasible reply to any decision", {k: replace(program, own=program.own & False)}
        yield f"{name} is unbounded, or otherwise has no best reply, at every decision", {k: follower.continuous_part}
    if problem.has_rivals:
        parts = dict(enumerate(follower.continuous_part for follower in problem.followers))
        yield "the followers have no equilibrium at any decision", parts
