"""Cuts on a follower's value function: wherever some reply is feasible, the follower does as well as with that."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.models.forms import Form, expanded, plus, scaled, substituted
from stackelberg.solvers.problem.program import Program

# As shares of the row's size. SCIP could not tell a step below the second from none.
_STEP, _LEAST = 1e-5, 2e-6
# It must not pass over a whole unit of any other variable, or much of a decision's range.
_MOST = 1e-2


class Cut(NamedTuple):
    """At least one of the `choices` is ≤ 0. It relaxes the problem, but for the `steps` that make the last strict."""

    choices: list[Form]
    steps: Sequence[float] = ()

    @property
    def step_by_choice(self) -> Array:
        return np.pad(np.array(self.steps, float), (len(self.choices) - len(self.steps), 0))


def value_cut(follower: Program, reply: Mapping[int, Form], rows: Sequence[Form]) -> list[Form]:
    """The follower does as well as with this reply, which may move with the decisions, or that reaches a row."""
    value, *reached = substituted([follower.objective, *rows], reply)
    return expanded([plus(follower.objective, value, -1), *(scaled(row, -1) for row in reached)])


def strict_step(slopes: Array, x: Array, widths: Array, discrete: np.ndarray, own_slopes: Array) -> float:
    """A reply is barred only where the leader breaks one of its rows, which no solver can state. This stands in.

    The row has these slopes in the decisions and in the reply. It is 0 where no step is safe.
    """
    size, moving = max(abs(slopes @ x), np.abs(slopes).max()), (slopes != 0) & ~discrete
    reach = np.abs(slopes[moving]) @ widths[moving] if moving.any() else 0.0
    units = np.abs(np.concatenate([own_slopes, slopes[discrete], [reach]]))
    step = min(_STEP * size, _MOST * units[units > 0].min(initial=np.inf))
    return float(step) if step >= _LEAST * size else 0.0
