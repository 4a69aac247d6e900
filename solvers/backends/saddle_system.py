"""The sparse linear system of a Newton step on KKT conditions, with one order of pivots for all steps."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from stackelberg.base.arrays import Array, Indices
from stackelberg.solvers.problem.matrices import rows_of, with_entries

# Shifts of the diagonal let any order of pivots do. Refinement takes them out again.
_SHIFT, _REFINEMENTS = 1e-9, 2
_NO_PIVOTING = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


class SaddleSystem:
    """[[Hessian, Jacobian'], [Jacobian, 0]] plus a diagonal. A singular one raises a RuntimeError."""

    def __init__(self) -> None:
        self._order: Indices | None = None

    def assemble(self, hessian: sparse.csr_array, jacobian: sparse.csr_array) -> None:
        blocks = [[hessian, jacobian.T], [jacobian, None]]
        matrix = sparse.block_array(blocks, format="csr") if jacobian.shape[0] else hessian
        signs = np.repeat([1.0, -1.0], [hessian.shape[0], jacobian.shape[0]])
        # This gives every entry of the diagonal a place.
        filled = sparse.csr_array(matrix + sparse.diags_array(signs * (1 + 2 * np.abs(matrix.diagonal()))))
        if self._order is None:
            self._order = np.argsort(splu(sparse.csc_matrix(filled), "MMD_AT_PLUS_A", **_NO_PIVOTING).perm_c)
        self._matrix = sparse.csc_array(filled[order := self._order][:, order])
        self._places = np.flatnonzero(rows_of(self._matrix.T) == self._matrix.indices)
        self._diagonal, self._shifts = matrix.diagonal()[order], _SHIFT * signs[order]

    def factor(self, diagonal: Array) -> None:
        self._matrix.data[self._places] = self._diagonal + diagonal[self._order]
        (shifted := self._matrix.data.copy())[self._places] += self._shifts
        self._factors = splu(with_entries(self._matrix, shifted), "NATURAL", **_NO_PIVOTING)

    def solved(self, wanted: Array) -> Array:
        ordered, found = wanted[self._order], np.zeros_like(wanted)
        for _ in range(1 + _REFINEMENTS):
            found += self._factors.solve(ordered - self._matrix @ found)
        (result := np.empty_like(found))[self._order] = found
        return result
