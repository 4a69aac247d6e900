"""The linear algebra of the optimality conditions: dense for small followers, and sparse for large ones."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.optimize import linprog, nnls
from scipy.sparse.linalg import splu

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Mask

_MOST_DENSE_COLUMNS, _MOST_DENSE_ENTRIES = 300, 300_000
# The inverse of the weight with which binding constraints stiffen a sparse Hessian.
_COMPLIANCE = 1e-10


class Pattern:
    """Where a symbolic matrix has its `entries`."""

    def __init__(self, matrix: ca.SX) -> None:
        self.entries, self._shape = matrix.nz[:] if matrix.nnz() else ca.SX(0, 1), matrix.shape
        self.rows, self.columns = (np.array(indices, dtype=np.intp) for indices in matrix.sparsity().get_triplet())

    def matrix(self, values: Array) -> Any:
        rows, columns = self._shape
        if columns > _MOST_DENSE_COLUMNS or rows * columns > _MOST_DENSE_ENTRIES:
            return sparse.csr_array((values, (self.rows, self.columns)), shape=self._shape)
        dense = np.zeros(self._shape)
        dense[self.rows, self.columns] = values
        return dense


def best_multipliers(gradient: Array, normals: Any, free: Mask) -> Array:
    """The multipliers of the right signs that come closest to cancelling the gradient."""
    size, (count, variables) = np.abs(gradient).max(), normals.shape
    if not count or size == 0:
        return np.zeros(count)
    if count * variables > _MOST_DENSE_ENTRIES:
        return _least_absolute(gradient / size, sparse.csr_array(normals), free) * size
    normals = _dense(normals)
    try:
        signed = nnls(np.vstack([normals, -normals[free]]).T, -gradient / size)[0] * size
    except RuntimeError:
        return np.zeros(count)
    forces = signed[:count]
    forces[free] -= signed[count:]
    return forces


def _least_absolute(gradient: Array, normals: Any, free: Mask) -> Array:
    """A linear program, with each variable's equation in the units of its own gradient."""
    count, variables = normals.shape
    weights = 1 / np.where(gradient == 0, 1, np.abs(gradient)).clip(1e-8)
    identity = sparse.eye_array(variables)
    lower = np.concatenate([np.where(free, -np.inf, 0), np.zeros(2 * variables)])
    clock.check()
    found = linprog(
        np.concatenate([np.zeros(count), np.tile(1 / np.sqrt(weights), 2)]),
        A_eq=sparse.hstack([(normals * weights).T, identity, -identity]),
        b_eq=-gradient * weights,
        bounds=np.column_stack([lower, np.full(len(lower), np.inf)]),
        options={"time_limit": max(clock.seconds_left(), 1e-3)},
    )
    clock.check()
    return np.maximum(found.x[:count], lower[:count]) if found.success else np.zeros(count)


def curvature_test(hessian: Any, normals: Any) -> Callable[[float], bool]:
    """Whether the curvature is above a level, along every direction that keeps the binding constraints."""
    if sparse.issparse(hessian):
        return lambda level: _has_inertia_of_a_minimum(hessian, sparse.csr_array(normals), level)
    normals = _dense(normals)
    moving = ~normals[(normals != 0).sum(axis=1) == 1].any(axis=0)
    lowest = cache(lambda: _lowest_curvature(hessian, normals))

    def curves_above(level: float) -> bool:
        # Without the variables held at bounds, a Hessian is usually definite, and a factorisation shows it quickly.
        with suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(hessian[np.ix_(moving, moving)] - level * np.eye(moving.sum()))
            return True
        return lowest() > level

    return curves_above


def _lowest_curvature(hessian: Array, normals: Array) -> float:
    if len(normals):
        _, singular, directions = np.linalg.svd(normals / np.linalg.norm(normals, axis=1, keepdims=True))
        tangent = directions[int((singular > 1e-9).sum()) :]
        hessian = tangent @ hessian @ tangent.T
    return float(np.linalg.eigvalsh(hessian)[0]) if len(hessian) else np.inf


def _has_inertia_of_a_minimum(hessian: Any, normals: Any, level: float) -> bool:
    """By Sylvester's law, the KKT matrix then has one positive pivot a variable."""
    count, variables = normals.shape
    if level < 0 and not hessian.count_nonzero():
        return True
    matrix = hessian - level * sparse.eye_array(variables)
    if count:
        normals = sparse.diags_array(1 / np.sqrt(normals.power(2).sum(axis=1))) @ normals
        matrix = sparse.block_array([[matrix, normals.T], [normals, -_COMPLIANCE * sparse.eye_array(count)]])
    try:
        factors = splu(sparse.csc_matrix(matrix), "COLAMD", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    symmetric = np.array_equal(factors.perm_r, factors.perm_c)
    return symmetric and int((factors.U.diagonal() > 0).sum()) == variables


def _dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
