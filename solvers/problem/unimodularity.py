"""Whether rows alone keep their variables whole, as those of a path, a flow, an assignment or a schedule do.

Their matrix is then totally unimodular, by the test of Heller and Tompkins (1956).
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from stackelberg.base.arrays import Array
from stackelberg.models.forms import is_linear

from .functions import as_matrix
from .matrices import rows_of
from .program import Program

# Scaling a row costs its entries this share at most.
_ROUNDING = 4e-15


def has_whole_vertices(program: Program) -> bool:
    """At every value of the parameters. The objective must be linear in the own variables."""
    rows, ends = program.only_rows(program.properties.binding).rows, np.array(program.bounds)[:, program.own]
    if not (program.properties.linear and program.properties.smooth and all(map(is_linear, rows))):
        return False
    matrix, constants = as_matrix(rows, program.size)
    own, given = (sparse.csr_array(matrix[:, program.own == is_own]) for is_own in (True, False))
    sizes = np.abs(own.data[own.indptr[:-1]])
    limits = np.concatenate([constants / sizes, given.data / sizes[rows_of(given)], ends[np.isfinite(ends)]])
    is_unit = np.abs(np.abs(own.data) / sizes[rows_of(own)] - 1) <= _ROUNDING
    if not (is_unit.all() and _is_whole(limits) and program.integer[~program.own][given.indices].all()):
        return False
    # A row with one entry is a bound.
    joining = own[np.diff(own.indptr) > 1]
    return _is_network(sparse.csc_array(joining)) or _is_network(sparse.csc_array(joining.T))


def _is_whole(values: Array) -> bool:
    return bool((np.abs(values - values.round()) <= _ROUNDING * np.abs(values).clip(max=1e9)).all())


def _is_network(matrix: sparse.csc_array) -> bool:
    """Whether each column has two entries at most, and some rows can be negated so that all such pairs cancel."""
    counts, size = np.diff(matrix.indptr), matrix.shape[0]
    if counts.max(initial=0) > 2:
        return False
    first = matrix.indptr[:-1][counts == 2]
    (one, other), must_differ = matrix.indices[[first, first + 1]], matrix.data[first] * matrix.data[first + 1] > 0
    # Each row has a node for either sign, and no chain of columns may join the two.
    ends = np.append(one, one + size), np.append(other + size * must_differ, other + size * ~must_differ)
    labels = connected_components(sparse.csr_array((np.ones(2 * len(first)), ends), (2 * size,) * 2), directed=False)[1]
    return bool((labels[:size] != labels[size:]).all())
