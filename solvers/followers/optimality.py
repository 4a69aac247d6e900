"""Judge a point by the follower's optimality conditions, whatever the solver said of it."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import casadi as ca
import numpy as np
from scipy.optimize import nnls

from stackelberg.base.arrays import Array, Mask
from stackelberg.solvers.symbolic.batch import Batch
from stackelberg.solvers.symbolic.problem import Program

_ACTIVE = 1e-6
_STATIONARY = 1e-6
_STATIONARY_IN_EACH_VARIABLE = 1e-4
_FLAT = 1e-7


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
        hessian, _ = ca.hessian(program.objective + ca.dot(multipliers, rows), y)
        first = [ca.gradient(program.objective, y), rows, ca.jacobian(rows, y).T, program.widths]
        self._first = Batch([y, program.given], first)
        self._second = Batch([y, program.given, multipliers], [hessian])

    @np.errstate(all="ignore")
    def judge(self, y: Array, x: Array) -> Verdict:
        gradient, rows, jacobian, widths = self._first.one(y, x)
        gradient, jacobian = gradient * widths, jacobian.reshape(len(rows), len(y)) * widths
        if not (np.isfinite(gradient).all() and np.isfinite(jacobian).all()):
            return Verdict("unsettled")
        row_units = np.abs(jacobian).sum(axis=1)
        active = (self._equality | (rows >= -_ACTIVE * row_units)) & (row_units > 0)
        normals, free = jacobian[active] / row_units[active, None], self._equality[active]

        forces = _multipliers(gradient, normals, free)
        multipliers = np.zeros(len(rows))
        multipliers[active] = forces / row_units[active]
        hessian = self._second.one(y, x, multipliers)[0].reshape(len(y), len(y)) * widths * widths[:, None]
        # Curvature can be infinite at a bound, as that of y^1.5 at 0.
        hessian = np.nan_to_num(hessian, nan=0.0, posinf=0.0, neginf=0.0)
        scale = np.abs(gradient) + np.abs(forces) @ np.abs(normals) + np.abs(hessian).sum(axis=1)
        residual = np.abs(gradient + forces @ normals)
        if not residual.max() <= _STATIONARY * scale.max():
            return Verdict("unsettled")
        if (adrift := residual > _STATIONARY_IN_EACH_VARIABLE * scale + 1e-15 * scale.max()).any():
            return Verdict("rough", adrift=adrift | (residual > 0.1 * scale))

        scale = np.where(scale > 0, scale, scale.max() or 1.0)
        holding = free | (forces > 1e-5 * (np.abs(normals) @ scale))
        root = np.sqrt(scale)
        curvature = _lowest_curvature(hessian / root / root[:, None], normals[holding] / root)
        if curvature < -1e-5:
            # A constraint that binds without force may still block the way down.
            return Verdict("saddle" if holding.all() else "unsettled")
        overreach = 2 * float(np.abs(multipliers) @ np.where(self._equality, np.abs(rows), rows.clip(0)))
        return Verdict("strict" if curvature > _FLAT else "flat", multipliers, overreach=overreach)


def _multipliers(gradient: Array, normals: Array, free: Mask) -> Array:
    """The multipliers of the right signs that come closest to cancelling the gradient."""
    size = np.abs(gradient).max()
    if not len(normals) or size == 0:
        return np.zeros(len(normals))
    try:
        signed = nnls(np.vstack([normals, -normals[free]]).T, -gradient / size)[0] * size
    except RuntimeError:
        return np.zeros(len(normals))
    forces = signed[: len(normals)]
    forces[free] -= signed[len(normals) :]
    return forces


def _lowest_curvature(hessian: Array, normals: Array) -> float:
    """The least eigenvalue along the directions that keep the binding constraints, or infinity if clearly positive."""
    # Without the variables held at bounds, a large Hessian is usually definite, and a factorisation shows it quickly.
    at_bound = (normals != 0).sum(axis=1) == 1
    moving = ~normals[at_bound].any(axis=0)
    with suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(hessian[np.ix_(moving, moving)] - _FLAT * np.eye(moving.sum()))
        return np.inf
    if len(normals):
        _, singular, directions = np.linalg.svd(normals / np.linalg.norm(normals, axis=1, keepdims=True))
        tangent = directions[int((singular > 1e-9).sum()) :]
        hessian = tangent @ hessian @ tangent.T
    return float(np.linalg.eigvalsh(hessian)[0]) if len(hessian) else np.inf
