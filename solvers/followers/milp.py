"""A mixed-integer linear program in HiGHS, which may be solved again with other right-hand sides."""

from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Mask
from stackelberg.solvers.symbolic.ipopt import Status

_OPTIONS = {
    "mip_rel_gap": 1e-10,
    "mip_abs_gap": 1e-10,
    "mip_feasibility_tolerance": 1e-8,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    # On problems of a follower's size, these take longer than the whole search.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}
_STATUS = highspy.HighsModelStatus
# The share of the objective's parts that rounding the integers may cost.
_LEAK = 1e-8


class Milp:
    """Minimise cost·v with matrix·v ≤ some limits, or equal to them where `equality`."""

    def __init__(
        self, cost: Array, matrix: sparse.csr_array, equality: Mask, bounds: tuple[Array, Array], integer: Mask
    ) -> None:
        self._sizes, self._equality = middle_sizes(matrix), equality
        self._cost, self._bounds, self._integer = cost / middle_sizes(sparse.csr_array([cost])), bounds, integer
        scaled, free = sparse.csr_array(sparse.diags_array(1 / self._sizes) @ matrix), np.full(len(equality), np.inf)
        self._highs = in_highs(self._cost, scaled, (-free, free), bounds, _OPTIONS)
        self._columns = np.arange(len(cost), dtype=np.int32)

    def solve(self, limits: Array, start: Array | None = None) -> tuple[Array | None, Status]:
        """A point is feasible, whatever the status. "unbounded" may also mean infeasible."""
        highs, high = self._highs, limits / self._sizes
        for row, (limit, equal) in enumerate(zip(high.tolist(), self._equality.tolist(), strict=True)):
            highs.changeRowBounds(row, limit if equal else -np.inf, limit)
        status, point = self._run(self._bounds, self._integer, start)
        if point is None:
            open_ended = status in (_STATUS.kUnbounded, _STATUS.kUnboundedOrInfeasible)
            return None, "unbounded" if open_ended else "infeasible" if status == _STATUS.kInfeasible else "failed"
        whole = np.where(self._integer, point.round() + 0.0, point)
        if not self._integer.all():
            # A big M lets a variable through where its switch is nearly 0, so the rest is solved again.
            lower, upper = (np.where(self._integer, whole, end) for end in self._bounds)
            if (again := self._run((lower, upper), np.zeros_like(self._integer))[1]) is None:
                return None, "failed"
            whole = np.where(self._integer, whole, again.clip(lower, upper))
        holds = self._cost @ (whole - point) <= _LEAK * (np.abs(self._cost) @ np.abs(point) + 1)
        return whole, "solved" if status == _STATUS.kOptimal and holds else "failed"

    def _run(
        self, bounds: tuple[Array, Array], integer: Mask, start: Array | None = None
    ) -> tuple[highspy.HighsModelStatus, Array | None]:
        highs, count = self._highs, len(self._columns)
        highs.clearSolver()
        highs.changeColsBounds(count, self._columns, *bounds)
        highs.changeColsIntegrality(count, self._columns, integer.astype(np.uint8))
        if start is not None:
            solution = highspy.HighsSolution()
            solution.col_value = start.tolist()
            highs.setSolution(solution)
        status = run_in_time(highs, bool(integer.any()))
        found = highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        return status, np.array(highs.getSolution().col_value) if found and status != _STATUS.kUnbounded else None


def in_highs(
    cost: Array, matrix: sparse.csr_array, limits: tuple[Array, Array], bounds: tuple[Array, Array],
    options: Mapping[str, Any],
) -> highspy.Highs:  # fmt: skip
    """A silent linear program. An option that this release of HiGHS lacks is passed over."""
    highs = highspy.Highs()
    for option, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(option, value)
    highs.addVars(len(cost), *bounds)
    highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    highs.addRows(matrix.shape[0], *limits, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    return highs


def run_in_time(highs: highspy.Highs, branches: bool) -> highspy.HighsModelStatus:
    clock.check()
    # Its limit for a linear program counts the time of all earlier runs.
    earlier = 0.0 if branches else highs.getRunTime()
    highs.setOptionValue("time_limit", earlier + max(clock.seconds_left(), 0.0))
    highs.run()
    return highs.getModelStatus()


def middle_sizes(matrix: sparse.csr_array) -> Array:
    """For each row, the power of two midway between its smallest and largest coefficient."""
    sizes = abs(matrix)
    sizes.eliminate_zeros()
    filled, middle = np.diff(sizes.indptr) > 0, np.zeros(matrix.shape[0])
    logs, firsts = np.log2(sizes.data), sizes.indptr[:-1][filled]
    middle[filled] = (np.minimum.reduceat(logs, firsts) + np.maximum.reduceat(logs, firsts)) / 2
    return 2.0 ** middle.round()
