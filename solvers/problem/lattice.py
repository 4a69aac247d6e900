"""List the decisions of a leader whose variables are all discrete."""

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.models.forms import is_linear

from .functions import as_matrix
from .problem import Problem

# A row is given this share of its parts, so that rounding loses no decision. The check is stricter.
_ROOM = 1e-7
_MOST_NUMBERS = 20_000_000


def every_decision(problem: Problem, most: int) -> Array | None:
    """One row a decision that the linear rows of decisions alone allow. None if there are more than `most`.

    Neighbours in the list differ in few places.
    """
    leader, count = problem.leader, problem.leader.size
    spans = enumerate(leader.upper - leader.lower)
    counts = [len(leader.choices[j]) if j in leader.choices else span + 1 for j, span in spans]
    if not leader.discrete.all() or max(counts, default=0) > (most := min(most, _MOST_NUMBERS // max(count, 1))):
        return None
    program = leader.program.expanded
    kept = [i for i in np.flatnonzero(~problem.in_replies.properties.binding) if is_linear(program.rows[i])]
    slopes, constants = as_matrix([program.rows[i] for i in kept], problem.size)
    of_decisions = np.diff(slopes[:, count:].indptr) == 0
    slopes, constants = slopes[:, :count].toarray()[of_decisions], constants[of_decisions]
    equal = program.equality[kept][of_decisions]
    slopes, constants = np.vstack([slopes, -slopes[equal]]), np.append(constants, -constants[equal])

    ends = np.array([slopes * leader.lower, slopes * leader.upper])
    # Each partial decision keeps the least that its rows can still come to.
    least = (constants + ends.min(axis=0).sum(axis=1))[None]
    room, steps = _ROOM * (np.abs(ends).max(axis=0).sum(axis=1) + np.abs(constants)), []
    for j in range(count):
        clock.check()
        values = leader.choices.get(j, leader.lower[j] + np.arange(counts[j]))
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
