"""Find the level that makes a problem infeasible, by adding the players' conditions one at a time."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import casadi as ca
import numpy as np

from stackelberg.base import clock
from stackelberg.solvers.symbolic.classes import Statement
from stackelberg.solvers.symbolic.derivatives import depends_on
from stackelberg.solvers.symbolic.program import chosen
from stackelberg.solvers.workbench import Workbench

from .relaxation import Relaxation

_MOST_NODES, _SECONDS = 2000, 5.0


def infeasible_level(bench: Workbench, seed: int) -> str:
    """For a problem whose whole relaxation is infeasible."""
    with suppress(clock.OutOfTimeError), clock.at_most(_SECONDS):
        for reason, leader, followers in _stages(bench):
            model = Relaxation(leader, followers, bench.problem.leader, bench.problem.integer).model(1.0, seed)
            if (found := model.solve(math.inf, math.inf, _MOST_NODES)).bound == math.inf:
                return f"The problem is infeasible: {reason}."
            if not found.points:
                break
        else:
            if bench.scorer.least_infeasible or all(player.conditions_suffice for player in bench.players[1:]):
                reason = "the followers have best replies, but none meets the leader's constraints"
                return f"The problem is infeasible: {reason}."
    replies = "an equilibrium that meets" if bench.problem.has_rivals else "best replies that meet"
    return f"The problem is infeasible: no decision has {replies} the leader's constraints."


def _stages(bench: Workbench) -> Iterator[tuple[str, Statement, list[Statement]]]:
    leader, *followers = bench.players
    whole = leader.stated
    own = ~depends_on(whole.rows, bench.problem.y)
    alone = replace(whole, expressions=ca.vertcat(0, chosen(whole.rows, own)), equality=whole.equality[own])
    yield "no decision meets the leader's own constraints", alone, []
    for follower in followers:
        name, stated = follower.program.level.name.replace("The", "the", 1), follower.stated
        rows, equality = ca.vertcat(alone.expressions, stated.rows), np.append(alone.equality, stated.equality)
        yield f"{name} has no feasible reply to any decision", replace(alone, expressions=rows, equality=equality), []
        yield (
            f"{name} is unbounded, or otherwise has no best reply, at every decision",
            alone,
            [follower.continuous_part],
        )
    if bench.problem.has_rivals:
        yield "the followers have no equilibrium at any decision", alone, [f.continuous_part for f in followers]
