"""A local optimum of a small quadratic program with linear rows, to all digits, from a start that is near it."""

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.solvers.problem.matrices import dense, is_small
from stackelberg.solvers.problem.program import Program
from stackelberg.solvers.problem.ranges import Bounds

from .conditions import curvature_test
from .outcome import UNLIMITED, Limits, Outcome

_STEPS, _NEAR, _SETTLED = 30, 1e-7, 1e-11
# Shifts of the diagonal cope with level directions and dependent rows. They do not move the limit.
_SHIFT = 1e-10


class ActiveSet:
    """Whatever it cannot settle in a few steps has "failed", also where the program is infeasible or unbounded."""

    def __init__(self, program: Program) -> None:
        self._program = program

    @np.errstate(all="ignore")
    def solve(self, point: Array, limits: Limits = UNLIMITED, bounds: Bounds | None = None) -> Outcome:
        program, own = self._program, self._program.own
        lower, upper = bounds or (program.lower[own], program.upper[own])
        if not (limits.seconds_left and is_small(len(program.rows), len(lower))):
            return Outcome("failed" if limits.seconds_left else "stopped")
        point = program.joined(start := point[own].clip(lower, upper), point[~own])
        widths, (values, slopes) = program.widths(point) * (upper > lower), program.derivatives.first(point)
        slopes, axes = dense(slopes) * widths, np.eye(len(start))
        bends = dense(program.derivatives.second(point, np.eye(1, len(values))[0])) * widths * widths[:, None]
        size = max(np.abs(slopes[0]).max(), np.abs(bends).max()) or 1.0
        rows, levels = np.vstack([slopes[1:], -axes, axes]), np.append(values[1:], [lower - start, start - upper])
        units = np.append(np.abs(slopes[1:]).sum(axis=1), [widths, widths])
        kept = (units > 0) & (levels > -np.inf)
        rows, levels = rows[kept] / np.abs(rows[kept]).sum(axis=1, keepdims=True), levels[kept] / units[kept]
        equality = np.pad(program.equality, (0, 2 * len(start)))[kept]
        step = _descent(slopes[0] / size, bends / size, rows, levels, equality)
        if step is None:
            return Outcome("failed")
        found, near = start + widths * step, _SETTLED * widths
        return Outcome("solved", [np.where(found - lower < near, lower, np.where(upper - found < near, upper, found))])


def _descent(slope: Array, bends: Array, rows: Array, levels: Array, equality: np.ndarray) -> Array | None:
    """The step to a minimum of slope·d + d·bends·d/2, with levels + rows·d ≤ 0."""
    count, active, step, forces = len(slope), equality | (levels > -_NEAR), np.zeros(len(slope)), np.zeros(len(rows))
    for _ in range(_STEPS if np.isfinite(slope.sum() + bends.sum() + rows.sum() + levels.sum()) else 0):
        normals, now = rows[active], levels + rows @ step
        matrix = np.diag(np.repeat([_SHIFT, -_SHIFT], [count, len(normals)]))
        matrix[:count, :count] += bends
        matrix[count:, :count], matrix[:count, count:] = normals, normals.T
        try:
            move = np.linalg.solve(matrix, -np.append(slope + bends @ step + forces[active] @ normals, now[active]))
        except np.linalg.LinAlgError:
            return None
        rises = rows @ move[:count]
        shares = np.append(np.where(~active & (rises > _SETTLED), -now / rises, np.inf).clip(0), 1)
        step += shares[first := shares.argmin()] * move[:count]
        if first < len(rows):
            active[first] = True
            continue
        forces[active] += move[count:]
        if (pulls := np.where(equality, 0, forces)).min(initial=0) < -_NEAR / 100:
            active[pulls.argmin()], forces[:] = False, 0
        elif np.abs(move[:count]).max() <= _NEAR and np.abs(now + rises)[active].max(initial=0) <= _SETTLED:
            return step if curvature_test(bends, rows[equality | (pulls > _NEAR)])(-_SHIFT) else None
    return None
