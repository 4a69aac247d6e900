"""Measure a point by a program's optimality conditions, whatever a solver said of it."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import nnls
from scipy.sparse.linalg import splu

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Mask
from stackelberg.solvers.problem.matrices import MOST_DENSE_ENTRIES, Matrix, dense, entries, rescaled
from stackelberg.solvers.problem.program import Program

from .highs import linear_program
from .outcome import Accuracy

# The inverse of the weight with which binding constraints stiffen a sparse Hessian.
_COMPLIANCE = 1e-10
_NOISE = 1e-7


class Conditions(NamedTuple):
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


@np.errstate(all="ignore")
def examined(
    given: Program, point: Array, accuracy: Accuracy, suggested: Array | None = None, curvature: bool = True
) -> Conditions:
    """The multipliers are those of the program `with_bound_rows`. Any that are `suggested` are measured instead.

    A convex program may do without the costly test of `curvature`. A stationary point is then called flat.
    """
    program, widths = given.with_bound_rows, given.widths(point)
    values, slopes = program.derivatives.first(point)
    if not np.isfinite(entries(slopes := rescaled(slopes, columns=widths))).all():
        return Conditions("unsettled")
    slope, rows, units = dense(slopes[:1])[0], values[1:], abs(slopes).sum(axis=1)[1:]
    active = np.flatnonzero((program.equality | (rows >= -accuracy.active * units)) & (units > 0))
    normals, free = rescaled(slopes[1 + active], 1 / units[active]), program.equality[active]
    forces = best_multipliers(slope, normals, free) if suggested is None else suggested[active] * units[active]
    forces, multipliers = np.where(free, forces, forces.clip(0)), np.zeros(len(rows))
    multipliers[active] = forces / units[active]

    bends = rescaled(program.derivatives.second(point, np.append(1, multipliers)), widths, widths)
    # Curvature can be infinite at a bound, as that of y^1.5 at 0.
    entries(bends)[~np.isfinite(entries(bends))] = 0
    scale = np.abs(slope) + abs(normals).T @ np.abs(forces) + abs(bends).sum(axis=1)
    residual = np.abs(slope + normals.T @ forces)
    if not residual.max() <= accuracy.stationary * scale.max():
        return Conditions("unsettled")
    # Among many variables, some that nothing pulls at show only the solver's noise.
    noise = max(1e-15 * scale.max(), _NOISE * np.median(scale) * sparse.issparse(bends))
    if (adrift := residual > accuracy.stationary_in_each * scale + noise).any():
        return Conditions("rough", adrift=adrift | (residual > 0.1 * scale))

    overreach = 2 * float(np.abs(multipliers[active]) @ np.where(free, np.abs(rows[active]), rows[active].clip(0)))
    if not curvature:
        return Conditions("flat", multipliers, overreach=overreach)
    scale = np.where(scale > 0, scale, scale.max() or 1.0)
    holding, shrink = free | (forces > accuracy.forceful * (abs(normals) @ scale)), 1 / np.sqrt(scale)
    tangent_to = rescaled(normals[np.flatnonzero(holding)], columns=shrink)
    curves_above = curvature_test(rescaled(bends, shrink, shrink), tangent_to)
    if not (strict := curves_above(accuracy.flat)) and not curves_above(accuracy.downward):
        # A constraint that binds without force may still block the way down.
        return Conditions("saddle" if holding.all() else "unsettled")
    return Conditions("strict" if strict else "flat", multipliers, overreach=overreach)


def best_multipliers(gradient: Array, normals: Matrix, free: Mask) -> Array:
    """The multipliers of the right signs that come closest to cancelling the gradient."""
    size, (count, variables) = np.abs(gradient).max(), normals.shape
    if not count or size == 0:
        return np.zeros(count)
    if count * variables > MOST_DENSE_ENTRIES:
        return _least_absolute(gradient / size, sparse.csr_array(normals), free) * size
    normals = dense(normals)
    try:
        signed = nnls(np.vstack([normals, -normals[free]]).T, -gradient / size)[0] * size
    except RuntimeError:
        return np.zeros(count)
    signed[:count][free] -= signed[count:]
    return signed[:count]


def _least_absolute(gradient: Array, normals: Matrix, free: Mask) -> Array:
    """A linear program, with each variable's equation in the units of its own gradient."""
    (count, variables), weights = normals.shape, 1 / np.where(gradient == 0, 1, np.abs(gradient)).clip(1e-8)
    identity, wanted = sparse.eye_array(variables), -gradient * weights
    found = linear_program(
        np.append(np.zeros(count), np.tile(1 / np.sqrt(weights), 2)),
        sparse.hstack([(normals * weights).T, identity, -identity]), (wanted, wanted),
        (np.append(np.where(free, -np.inf, 0), np.zeros(2 * variables)), np.inf), {},
    )  # fmt: skip
    clock.check()
    return np.zeros(count) if found.point is None else found.point[:count]


def curvature_test(hessian: Matrix, normals: Matrix) -> Callable[[float], bool]:
    """Whether the curvature is above a level, along every direction that keeps the binding constraints."""
    if sparse.issparse(hessian):
        return lambda level: _has_inertia_of_a_minimum(hessian, sparse.csr_array(normals), level)
    normals = dense(normals)
    moving = ~normals[(normals != 0).sum(axis=1) == 1].any(axis=0)
    lowest = cache(lambda: _lowest_curvature(hessian, normals))

    def curves_above(level: float) -> bool:
        # Without the variables held at bounds, a Hessian is usually definite, and a factorisation shows it quickly.
        with suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(hessian[moving][:, moving] - level * np.eye(moving.sum()))
            return True
        return lowest() > level

    return curves_above


def _lowest_curvature(hessian: Array, normals: Array) -> float:
    if len(normals):
        _, singular, directions = np.linalg.svd(normals / np.linalg.norm(normals, axis=1, keepdims=True))
        tangent = directions[int((singular > 1e-9).sum()) :]
        hessian = tangent @ hessian @ tangent.T
    return float(np.linalg.eigvalsh(hessian)[0]) if len(hessian) else np.inf


def _has_inertia_of_a_minimum(hessian: Matrix, normals: Matrix, level: float) -> bool:
    """By Sylvester's law, the KKT matrix then has one positive pivot a variable."""
    count, variables = normals.shape
    if level < 0 and not hessian.count_nonzero():
        return True
    matrix = hessian - level * sparse.eye_array(variables)
    if count:
        normals = rescaled(normals, 1 / np.sqrt(normals.power(2).sum(axis=1)))
        matrix = sparse.block_array([[matrix, normals.T], [normals, -_COMPLIANCE * sparse.eye_array(count)]])
    try:
        factors = splu(sparse.csc_matrix(matrix), "COLAMD", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return np.array_equal(factors.perm_r, factors.perm_c) and int((factors.U.diagonal() > 0).sum()) == variables
