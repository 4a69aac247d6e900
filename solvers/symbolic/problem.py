"""A released name."""

from stackelberg.models.parts import Parts
from stackelberg.solvers.problem import compiling, problem


def Problem(parts: Parts) -> problem.Problem:
    return compiling.compiled(parts, "all")[0]
