"""What a reduction returns."""

from typing import NamedTuple

from stackelberg.base.arrays import Array
from stackelberg.solvers.problem.program import Program


class Reformulation(NamedTuple):
    """If it is not `exact`, it is a relaxation: it has further points, and its optimum is a bound.

    Its `size` first variables are those of what was reduced.
    """

    program: Program
    exact: bool
    size: int

    def back(self, point: Array) -> Array:
        return point[: self.size]
