"""Cuts on a follower's value function: wherever some reply is feasible, the follower does as well as with that."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from stackelberg.models.forms import Form, expanded, plus, scaled, substituted
from stackelberg.solvers.problem.program import Program

from .restatements import capped


class Cut(NamedTuple):
    """At least one of the `choices` is ≤ 0, and at a true point one that is `strict` counts only below 0.

    If it `touches` the point that it was made for, a strict choice is 0 there, so that it does not exclude that.
    """

    choices: list[Form]
    strict: Sequence[bool]
    touches: bool = False


def value_cut(follower: Program, reply: Mapping[int, Form], rows: Sequence[Form], cap: float = math.inf) -> list[Form]:
    """The follower does as well as with this reply, which may move with the decisions, or that reaches a row.

    Its penalties count at most at the `cap`.
    """
    value, *reached = substituted([follower.objective, *rows], reply)
    own = capped(follower.objective, follower.bounds, cap)
    return expanded([plus(own, value, -1), *(scaled(row, -1) for row in reached)])
