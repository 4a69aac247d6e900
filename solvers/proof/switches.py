"""A linear relaxation with a binary for each complementary pair, in HiGHS, whose cuts settle long lists of pairs.

No big M is guessed. Each is the most that its variable can be at any point as good as the best one known.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from stackelberg.base.arrays import Array, Indices, Mask
from stackelberg.solvers.followers.milp import in_highs, run_in_time
from stackelberg.solvers.symbolic.guards import holding_interrupts
from stackelberg.solvers.symbolic.scip import Outcome

_STATUS = highspy.HighsModelStatus
_PAUSED = {_STATUS.kTimeLimit, _STATUS.kInterrupt}
_PRIMAL_SIMPLEX = {"simplex_strategy": 4, "presolve": "off", "dual_feasibility_tolerance": 1e-9}
# The tree finds points soon enough, and the time goes to the bound.
_BRANCHING = {"mip_heuristic_effort": 0.0, "mip_rel_gap": 0.0}
# Each derived bound is widened by this share, for the simplex method's tolerance. A larger bound would cost digits.
_MARGIN, _LARGEST = 1e-5, 1e5
# A known point may lie this far from the ties that it relies on.
_TIE = 1e-7


@dataclass(frozen=True)
class Paired:
    """Minimise cost·v + constant with matrix·v within `limits`. In each row of `pairs`, one variable is 0."""

    cost: Array
    constant: float
    matrix: sparse.csr_array
    limits: tuple[Array, Array]
    bounds: tuple[Array, Array]
    integer: Mask
    pairs: Indices


def derived_bounds(problem: Paired, ceiling: float) -> tuple[Array, Array] | None:
    """For all points below the `ceiling`, by a linear program each. None unless every paired variable gets one."""
    matrix = sparse.vstack([problem.matrix, sparse.csr_array([problem.cost])], format="csr")
    limits = np.append(problem.limits[0], -np.inf), np.append(problem.limits[1], ceiling - problem.constant)
    highs = in_highs(np.zeros_like(problem.cost), matrix, limits, problem.bounds, _PRIMAL_SIMPLEX)
    lower, upper = (end.copy() for end in problem.bounds)
    least, most = np.full(len(lower), np.inf), np.full(len(lower), -np.inf)
    partners = dict(problem.pairs.tolist()) | dict(problem.pairs[:, ::-1].tolist())
    for sign in (1, -1):
        for j, partner in partners.items():
            # A bound that an earlier solution has reached cannot be tightened.
            if (least[j] <= lower[j] + _MARGIN) if sign > 0 else (most[j] >= upper[j] - _MARGIN):
                continue
            highs.changeColCost(j, sign)
            if run_in_time(highs, branches=False) != _STATUS.kOptimal:
                return None
            point = np.array(highs.getSolution().col_value)
            least, most, margin = np.minimum(least, point), np.maximum(most, point), _MARGIN * (abs(point[j]) + 1)
            highs.changeColCost(j, 0)
            if sign < 0:
                upper[j] = min(upper[j], point[j] + margin)
            elif point[j] > margin:
                lower[j], upper[partner] = point[j] - margin, 0.0
                highs.changeColBounds(partner, 0, 0)
    return (lower, upper) if upper[problem.pairs].max() < _LARGEST else None


def solve_switched(
    problem: Paired, known: Array, target: float, ceiling: float, gap: float, seed: int,
    should_stop: Callable[[float], bool],
) -> Outcome | None:  # fmt: skip
    """It ends once the bound reaches the `target`, or is within `gap` of a point. None if it fails, or lacks a bound.

    The `known` values of the first variables belong to a point below the `ceiling`.
    """
    if (bounds := derived_bounds(problem, ceiling)) is None:
        return None
    options = {"objective_bound": ceiling - problem.constant, "mip_abs_gap": gap, "random_seed": seed % 2**31}
    highs, integer = _with_switches(problem, bounds, _BRANCHING | options)
    _start_from(highs, known, bounds)
    failures, seen = list[BaseException](), [-math.inf]
    with holding_interrupts() as interrupts:

        def watch(event: Any) -> None:
            seen[0] = bound = min(event.data_out.mip_dual_bound + problem.constant, ceiling)
            try:
                event.data_in.user_interrupt = bool(interrupts) or should_stop(bound) or bound >= target
            except BaseException as error:  # It cannot pass through HiGHS.
                failures.append(error)
                event.data_in.user_interrupt = True

        highs.cbMipInterrupt.subscribe(watch)
        status = run_in_time(highs, branches=True)
    if failures:
        raise failures[0]
    info, finished = highs.getInfo(), status == _STATUS.kOptimal
    # A run that stops before its tree leaves a bound of 0 in its report.
    bound = info.mip_dual_bound + problem.constant if finished else seen[0]
    if not (finished or status in _PAUSED) or not bound < ceiling:
        return None
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    points = [_vertex(highs, integer)[: len(problem.cost)]] if found else []
    return Outcome(bound, points, finished or bound >= target)


def _with_switches(problem: Paired, bounds: tuple[Array, Array], options: dict[str, float]) -> tuple[Any, Indices]:
    """The model, and its integer variables. A switch at 0 holds the first of its pair at 0, and at 1 the second."""
    first, second = problem.pairs[(bounds[1][problem.pairs] > 0).all(axis=1)].T
    count, upper, axes = len(first), bounds[1], sparse.eye_array(len(problem.cost), format="csr")
    matrix = sparse.block_array(
        [
            [problem.matrix, sparse.csr_array((problem.matrix.shape[0], count))],
            [axes[first], sparse.dia_array((-upper[first], 0), (count, count))],
            [axes[second], sparse.dia_array((upper[second], 0), (count, count))],
        ],
        format="csr",
    )
    low = np.pad(problem.limits[0], (0, 2 * count), constant_values=-np.inf)
    high = np.concatenate([problem.limits[1], np.zeros(count), upper[second]])
    ends = np.pad(bounds[0], (0, count)), np.pad(upper, (0, count), constant_values=1)
    highs = in_highs(np.pad(problem.cost, (0, count)), matrix, (low, high), ends, options)
    integer = np.flatnonzero(np.pad(problem.integer, (0, count), constant_values=True))
    highs.changeColsIntegrality(len(integer), integer.astype(np.int32), np.ones(len(integer), np.uint8))
    return highs, integer


def _start_from(highs: Any, known: Array, bounds: tuple[Array, Array]) -> None:
    """HiGHS soon improves on a point that it has, and is slow to find its first."""
    columns, (lower, upper) = np.arange(len(known), dtype=np.int32), (end[: len(known)] for end in bounds)
    highs.changeColsBounds(len(known), columns, *((known + side * _TIE).clip(lower, upper) for side in (-1, 1)))
    found, solution = run_in_time(highs, branches=True) == _STATUS.kOptimal, highs.getSolution()
    highs.changeColsBounds(len(known), columns, lower, upper)
    if found:
        highs.setSolution(solution)


def _vertex(highs: Any, integer: Indices) -> Array:
    """A switch that is nearly 0 lets its variable through, which would tip a follower's ties. So all are held."""
    point, columns = np.array(highs.getSolution().col_value), integer.astype(np.int32)
    highs.changeColsBounds(len(columns), columns, point[integer].round(), point[integer].round())
    highs.changeColsIntegrality(len(columns), columns, np.zeros(len(columns), np.uint8))
    highs.setOptionValue("time_limit", highs.getRunTime() + 1)
    highs.setOptionValue("objective_bound", math.inf)
    highs.run()
    return np.array(highs.getSolution().col_value) if highs.getModelStatus() == _STATUS.kOptimal else point
