"""Points at which an integer follower jumps to another reply, so that the leader can only come near their value.

A better reply is barred only where one of its rows is strictly broken, which no solver can state. So a cut keeps the
edge, and no window of decisions is lost, however narrow. Here an edge is shown to be a limit of true points, or none.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from stackelberg.base.arrays import Array
from stackelberg.models.forms import Form, is_linear, normalised, number, variable
from stackelberg.solvers.backends.highs import linear_program
from stackelberg.solvers.certify.answers import Answer, Candidate
from stackelberg.solvers.certify.checker import Checker
from stackelberg.solvers.certify.tolerances import NO_GAIN, NO_WINDOW
from stackelberg.solvers.problem.functions import Functions, as_matrix
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.problem.program import Program
from stackelberg.solvers.problem.scales import least_size
from stackelberg.solvers.reductions.high_point import high_point
from stackelberg.solvers.reductions.value_cuts import Cut

# Shares of the follower's objective, of a decision, and of the leader's objective.
_CLEARLY, _BESIDE, _NEAR = 1e-3, 1e-2, 0.1
# As shares of a row's size: within the first a point lies on it. The answer keeps one of the others from an edge, so
# that another solver's tolerance will respect it.
_ON, _MARGINS = 2e-6, (1e-5, 1e-6)
_MOST_WAYS = 64


class Beside(NamedTuple):
    """Either `points` just beyond an edge, or a `cut` that excludes it. With neither, nothing has been shown."""

    points: Sequence[Array] = ()
    cut: Cut | None = None


class Edges:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._integer = problem, problem.integer

    def beside(self, point: Array, touching: Sequence[Cut]) -> Beside:
        """A true point meets a choice of each cut, and a strict one with room to spare."""
        ways, others, size = list[list[Form]](), list[Form](), 1 + np.abs(point[~self._integer]).max(initial=0)
        for cut in touching:
            choices = list(map(normalised, cut.choices))
            is_on = Functions(choices, len(point))(point) <= _ON * size
            ways.append([form for form, on in zip(choices, is_on, strict=True) if on])
            others += [form for form, on in zip(choices, is_on, strict=True) if not on]
            if (is_on & ~np.array(cut.strict)).any() or not all(map(is_linear, ways[-1])):
                return Beside()
        if math.prod(map(len, ways)) > _MOST_WAYS:
            return Beside()
        moves = set[tuple[int, float]]()
        for way in product(*ways):
            room, pulls = self._widest(point, way)
            if not room <= NO_WINDOW * size:
                rooms = {min(margin * size, room) for margin in _MARGINS if room > 0}
                return Beside([p for each in sorted(rooms)[::-1] for p in self._nearest(point, way, each)])
            moves |= {(j, float(np.sign(pulls[j]))) for j in np.flatnonzero(self._integer & (pulls != 0)).tolist()}
        lower, upper = self._program.bounds
        others += [
            variable(j, sign) | number(1 - sign * point[j])
            for j, sign in sorted(moves)
            if point[j] != (lower if sign > 0 else upper)[j]
        ]
        return Beside(cut=Cut(others or [number(1)], [False] * len(others or [1])))

    def _widest(self, point: Array, way: Sequence[Form]) -> tuple[float, Array]:
        """The most room in all of these at once, or NaN. It grows only if an integer moves against its pull."""
        matrix, low, high, bounds = self._system(point, way)
        is_strict = sparse.csr_array((np.arange(len(low)) < len(way))[:, None] * 1.0)
        ends = np.append(bounds[0], -np.inf), np.append(bounds[1], 1)
        found = linear_program(
            -np.eye(1, len(point) + 1, len(point))[0], sparse.hstack([matrix, is_strict]), (low, high), ends
        )
        if found.point is None or found.multipliers is None:
            return math.nan, 0 * point
        pulls, gross = matrix.T @ found.multipliers, abs(matrix).T @ np.abs(found.multipliers)
        return float(found.point[-1]), np.where(np.abs(pulls) > NO_WINDOW * gross, pulls, 0.0)

    def _nearest(self, point: Array, way: Sequence[Form], room: float) -> list[Array]:
        matrix, low, high, (lower, upper) = self._system(point, way)
        here = matrix @ (point := point.clip(lower, upper))
        limits = low - here, high - here - room * (np.arange(len(low)) < len(way))
        ends = 0, np.append(upper - point, point - lower)
        found = linear_program(np.ones(2 * len(point)), sparse.hstack([matrix, -matrix]), limits, ends)
        return [point + np.subtract(*np.split(step, 2)) for step in found.points]

    def _system(self, point: Array, way: Sequence[Form]) -> tuple[sparse.csr_array, Array, Array, list[Array]]:
        """These rows and then everyone's linear ones, with the integers held."""
        program = self._program
        matrix, constants = as_matrix([*way, *program.rows], program.size)
        low = np.where(np.append(np.zeros(len(way), bool), program.equality), -constants, -np.inf)
        return matrix, low, -constants, [np.where(self._integer, point, end) for end in program.bounds]

    @cached_property
    def _program(self) -> Program:
        program = high_point(self._problem).program.expanded
        return program.only_rows(np.array(list(map(is_linear, program.rows)), bool))


def is_edge(checker: Checker, claim: Candidate) -> bool:
    """Whether an integer follower clearly jumps to another reply here, so that the leader can only come near."""
    for k, (player, own) in enumerate(zip(checker.problem.followers, checker.problem.slices, strict=True)):
        if player.integer.any():
            given = checker.problem.given(k, claim.x, claim.y)
            best, claimed = checker.survey(k, given, claim.y[own]).best, player.measure_one(claim.y[own], given)[0]
            if claimed - best.value > _CLEARLY * (abs(claimed) + least_size(player, best.y, given)):
                return True
    return False


def falls_just_short(answer: Answer, edge: Candidate) -> bool:
    is_beside = np.allclose(answer.candidate.x, edge.x, rtol=_BESIDE, atol=_BESIDE)
    return is_beside and NO_GAIN < (answer.candidate.cost - edge.cost) / answer.size < _NEAR
