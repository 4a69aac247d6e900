"""Drop the integers of followers whose rows already keep them whole. Each best reply is also best in real numbers."""

from dataclasses import replace

from stackelberg.solvers.problem.players import Player
from stackelberg.solvers.problem.problem import Problem


def with_real_flows(problem: Problem) -> Problem | None:
    """A relaxation whose followers have no integers. None unless some have, and all of those have whole vertices."""
    integer = [follower for follower in problem.followers if follower.discrete.any()]
    if not (integer and all(follower.has_whole_vertices for follower in integer)):
        return None

    def relaxed(player: Player) -> Player:
        whole = player.program.integer & ~problem.is_reply[player.columns]
        return replace(player, program=replace(player.program, integer=whole))

    return replace(problem, leader=relaxed(problem.leader), followers=tuple(map(relaxed, problem.followers)))
