"""A small program, case by case."""

import math
from collections.abc import Iterator

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.solvers.backends.outcome import UNLIMITED, Limits, Outcome
from stackelberg.solvers.problem.algebra.cases import Case, Formula, Unknowns, solved, with_costs
from stackelberg.solvers.problem.algebra.centring import recentred, without_roots
from stackelberg.solvers.problem.algebra.reading import feasible_cases
from stackelberg.solvers.problem.algebra.signomials import (
    Algebra,
    Signomial,
    UnsuitedError,
    by_powers,
    constant,
    constant_in,
    variables_of,
)
from stackelberg.solvers.problem.program import Program

from .boxes import Goal, lowest_in
from .local import SmoothProgram

# A node of a solver's tree takes about as long as this many boxes.
_BOXES_A_NODE, _MOST_BOXES, _FINEST_GAP = 20, 1_000_000, 1e-8


class Intervals:
    """A program that the algebra does not suit has "failed", and so has one that is unbounded."""

    def __init__(self, program: Program) -> None:
        self._program = program

    def solve(self, point: Array, limits: Limits = UNLIMITED) -> Outcome:
        program, points, bound, is_closed = self._program.at(point), list[Array](), math.inf, True
        algebra, floor = Algebra(*program.bounds), max(limits.gap, _FINEST_GAP)
        goal = Goal(limits.ceiling, _FINEST_GAP, floor, min(_BOXES_A_NODE * limits.nodes, _MOST_BOXES))
        try:
            with clock.at_most(limits.seconds):
                for whole, objective in feasible_cases(Case(algebra), program, program.forms):
                    for case, smooth in reduced(whole, objective):
                        found = lowest_in(smooth, goal)
                        bound, is_closed = min(bound, found.bound), is_closed and found.is_closed
                        if found.best:
                            goal = goal._replace(ceiling=found.best.value)
                            points.insert(0, point_of(case, smooth, found.best.point)[: program.size])
        except UnsuitedError:
            return Outcome("failed")
        except clock.OutOfTimeError:
            return Outcome("stopped", points)
        if abs(bound) == math.inf:
            return Outcome("infeasible" if bound > 0 else "failed", points, bound)
        return Outcome("solved" if is_closed else "stopped", points, bound)


def reduced(whole: Case, objective: Signomial) -> Iterator[tuple[Case, SmoothProgram]]:
    """Its cases, in as few variables as can be."""
    unknowns = Unknowns(whole.algebra, range(len(whole.algebra.lower)))
    centred = (found for each in solved(whole, unknowns, objective) for found in recentred(each, objective))
    # Measured from its root, an equation may have become plain.
    for case, cost in (found for each, aim in centred for found in with_costs(solved(each, unknowns, aim), aim)):
        for j in sorted(variables_of(cost) - variables_of(*(side for side, _ in case.conditions))):
            if (best := _best_alone(case, cost, j)) is not None:
                case = case.defined(Formula(j, constant(best))) or case
                cost = case.of(cost)
        yield (rooted := without_roots(case, cost))[0], SmoothProgram(*rooted)


def point_of(case: Case, program: SmoothProgram, values: Array) -> Array:
    """A variable that nothing settles is as near to 1 as it may be."""
    point = np.ones(len(case.algebra.lower)).clip(case.algebra.lower, case.algebra.upper)
    point[program.variables] = values
    return case.completed(point)


def _best_alone(case: Case, cost: Signomial, j: int) -> float | None:
    """The bottom of a parabola, if that is the same whatever the other variables are."""
    groups, algebra = by_powers(cost, j) or {}, case.algebra
    if not (2 in groups and groups.keys() <= {0, 1, 2} and case.signs.is_at_least_zero(groups[2])):
        return None
    ratio = constant_in(algebra.divided(groups[1], groups[2])) if 1 in groups else 0.0
    return None if ratio is None else float(np.clip(-ratio / 2, algebra.lower[j], algebra.upper[j]))
