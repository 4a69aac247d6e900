"""Matrices of derivatives: NumPy arrays where they are small, and CSR arrays otherwise."""

import copy
from typing import Any

import numpy as np
from scipy import sparse

from stackelberg.base.arrays import Array, Indices, Mask
from stackelberg.models.forms import Form

# A sparse matrix takes longer to make than a dense one of this size takes to use.
MOST_DENSE_COLUMNS, MOST_DENSE_ENTRIES = 300, 300_000
Matrix = Any


def is_small(rows: int, columns: int) -> bool:
    return columns <= MOST_DENSE_COLUMNS and rows * columns <= MOST_DENSE_ENTRIES


def dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def entries(matrix: Matrix) -> Array:
    return matrix.data if sparse.issparse(matrix) else matrix


def rescaled(matrix: Matrix, rows: Array | None = None, columns: Array | None = None) -> Matrix:
    if not sparse.issparse(matrix):
        return matrix * (1 if rows is None else rows[:, None]) * (1 if columns is None else columns)
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.data *= 1 if rows is None else rows[rows_of(matrix)]
    matrix.data *= 1 if columns is None else columns[matrix.indices]
    return matrix


def rows_of(matrix: sparse.csr_array) -> Indices:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def with_entries(matrix: sparse.csr_array, values: Array) -> sparse.csr_array:
    # SciPy's constructor checks the indices again, which takes longer than a small product.
    (other := copy.copy(matrix)).data = values
    return other


def only_entries(matrix: sparse.csr_array, kept: Mask) -> sparse.csr_array:
    part, ends = with_entries(matrix, matrix.data[kept]), np.append(0, np.cumsum(kept))[matrix.indptr]
    part.indices, part.indptr = matrix.indices[kept], ends.astype(matrix.indices.dtype)
    return part


def middle_sizes(matrix: sparse.csr_array) -> Array:
    """For each row, the power of two midway between its smallest and largest coefficient."""
    kept = matrix.data != 0
    rows, logs = rows_of(matrix)[kept], np.log2(np.abs(matrix.data[kept]))
    least, most = np.full(matrix.shape[0], np.inf), np.full(matrix.shape[0], -np.inf)
    np.minimum.at(least, rows, logs)
    np.maximum.at(most, rows, logs)
    filled = np.isfinite(least)
    return 2.0 ** ((np.where(filled, least, 0) + np.where(filled, most, 0)) / 2).round()


def is_multiple(cost: Array, other: Array) -> bool:
    factor = cost @ other / (other @ other or 1)
    return bool((np.abs(cost - factor * other) <= 1e-13 * np.abs(cost)).all())


def multiple_of(form: Form, other: Form) -> float:
    """The factor that turns the `other` into this one, or NaN. In a zero-sum game it is negative."""
    ours, theirs = np.array([[each.get(term, 0.0) for term in form | other] for each in (form, other)]).reshape(2, -1)
    return float(ours @ theirs / (theirs @ theirs or 1)) if is_multiple(ours, theirs) else np.nan


def middle_size(values: Array) -> float:
    sizes = np.abs(values[values != 0])
    return 2.0 ** round((np.log2(sizes.min()) + np.log2(sizes.max())) / 2) if len(sizes) else 1.0
