"""List the decisions of a player whose variables are all discrete."""

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.models.forms import depend_on, is_linear

from .functions import as_matrix
from .players import Player
from .problem import Problem

# A row is given this share of its parts, so that rounding loses no decision. The check is stricter.
_ROOM = 1e-7
_MOST_NUMBERS = 20_000_000


def every_decision(problem: Problem, most: int) -> Array | None:
    return every_move(problem.leader, most)


def every_move(player: Player, most: int) -> Array | None:
    """One row a choice that the linear rows of its own variables alone allow. None if there are more than `most`.

    Neighbours in the list differ in few places.
    """
    count = player.size
    spans = enumerate(player.upper - player.lower)
    counts = [len(player.choices[j]) if j in player.choices else span + 1 for j, span in spans]
    if not player.discrete.all() or max(counts, default=0) > (most := min(most, _MOST_NUMBERS // max(count, 1))):
        return None
    program = player.program.expanded
    kept = [i for i in np.flatnonzero(~depend_on(program.rows, ~program.own)) if is_linear(program.rows[i])]
    slopes, constants = as_matrix([program.rows[i] for i in kept], program.size)
    slopes, equal = slopes[:, program.own].toarray(), program.equality[kept]
    slopes, constants = np.vstack([slopes, -slopes[equal]]), np.append(constants, -constants[equal])

    ends = np.array([slopes * player.lower, slopes * player.upper])
    # Each partial decision keeps the least that its rows can still come to.
    least = (constants + ends.min(axis=0).sum(axis=1))[None]
    room, steps = _ROOM * (np.abs(ends).max(axis=0).sum(axis=1) + np.abs(constants)), []
    for j in range(count):
        clock.check()
        values = player.choices.get(j, player.lower[j] + np.arange(counts[j]))
        if least.size * len(values) > _MOST_NUMBERS:
            return None
        tried = least[:, None] + (np.outer(values, slopes[:, j]) - ends[:, :, j].min(axis=0))
        parents, taken = np.nonzero((tried <= room).all(axis=2))
        if len(parents) > most:
            return None
        least = tried[parents, taken]
        steps.append((parents, values[taken]))
    decisions, places = np.empty((len(least), count)), np.arange(len(least))
    for j, (parents, values) in reversed(list(enumerate(steps))):
        decisions[:, j], places = values[places], parents[places]
    return decisions
