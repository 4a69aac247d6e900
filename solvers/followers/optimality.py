"""Judge a point by the follower's optimality conditions, whatever the solver said of it."""

from dataclasses import dataclass
from typing import Literal

import casadi as ca
import numpy as np

from stackelberg.base.arrays import Array, Mask
from stackelberg.solvers.symbolic.batch import Batch
from stackelberg.solvers.symbolic.derivatives import gradient, hessian, jacobian
from stackelberg.solvers.symbolic.program import Program

from .matrices import Pattern, best_multipliers, curvature_test

_ACTIVE = 1e-6
_STATIONARY = 1e-6
_STATIONARY_IN_EACH_VARIABLE = 1e-4
_FLAT, _DOWNWARD = 1e-7, -1e-5


@dataclass(frozen=True)
class Verdict:
    """
    strict: an isolated local optimum.
    flat: stationary with no downward curvature, but other points nearby may be as good.
    rough: stationary only at the scale of the whole objective, as on a plateau. `adrift` marks the variables.

    `overreach` is about the most that the objective gains from missing constraints within their tolerance.
    """

    kind: Literal["strict", "flat", "rough", "saddle", "unsettled"]
    multipliers: Array | None = None
    adrift: Mask | None = None
    overreach: float = 0.0


class Optimality:
    def __init__(self, program: Program) -> None:
        y = program.variables
        rows, self._equality = program.rows_with_bounds
        multipliers = ca.SX.sym("multipliers", rows.numel())
        curvature, _ = hessian(program.objective + ca.dot(multipliers, rows), y)
        self._jacobian, self._hessian = Pattern(jacobian(rows, y)), Pattern(curvature)
        first = [gradient(program.objective, y), rows, self._jacobian.entries, program.widths]
        self._first = Batch([y, program.given], first)
        self._second = Batch([y, program.given, multipliers], [self._hessian.entries])

    @np.errstate(all="ignore")
    def judge(self, y: Array, x: Array) -> Verdict:
        slope, rows, entries, widths = self._first.one(y, x)
        slope, entries = slope * widths, entries * widths[self._jacobian.columns]
        if not (np.isfinite(slope).all() and np.isfinite(entries).all()):
            return Verdict("unsettled")
        row_units = np.bincount(self._jacobian.rows, np.abs(entries), len(rows))
        active = (self._equality | (rows >= -_ACTIVE * row_units)) & (row_units > 0)
        normals = self._jacobian.matrix(entries / row_units[self._jacobian.rows])[np.flatnonzero(active)]
        free = self._equality[active]

        forces = best_multipliers(slope, normals, free)
        multipliers = np.zeros(len(rows))
        multipliers[active] = forces / row_units[active]
        pattern = self._hessian
        bends = self._second.one(y, x, multipliers)[0] * widths[pattern.rows] * widths[pattern.columns]
        # Curvature can be infinite at a bound, as that of y^1.5 at 0.
        bends = np.nan_to_num(bends, nan=0.0, posinf=0.0, neginf=0.0)
        scale = np.abs(slope) + abs(normals).T @ np.abs(forces) + np.bincount(pattern.rows, np.abs(bends), len(y))
        residual = np.abs(slope + normals.T @ forces)
        if not residual.max() <= _STATIONARY * scale.max():
            return Verdict("unsettled")
        if (adrift := residual > _STATIONARY_IN_EACH_VARIABLE * scale + 1e-15 * scale.max()).any():
            return Verdict("rough", adrift=adrift | (residual > 0.1 * scale))

        scale = np.where(scale > 0, scale, scale.max() or 1.0)
        holding = free | (forces > 1e-5 * (abs(normals) @ scale))
        shrink = 1 / np.sqrt(scale)
        bent = pattern.matrix(bends * shrink[pattern.rows] * shrink[pattern.columns])
        curves_above = curvature_test(bent, normals[np.flatnonzero(holding)] * shrink)
        strict = curves_above(_FLAT)
        if not strict and not curves_above(_DOWNWARD):
            # A constraint that binds without force may still block the way down.
            return Verdict("saddle" if holding.all() else "unsettled")
        overreach = 2 * float(np.abs(multipliers) @ np.where(self._equality, np.abs(rows), rows.clip(0)))
        return Verdict("strict" if strict else "flat", multipliers, overreach=overreach)
