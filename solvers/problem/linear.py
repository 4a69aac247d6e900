"""The matrices of a program that is linear in its own variables, at any values of its parameters."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from stackelberg.base.arrays import Array, Mask
from stackelberg.models.forms import Form, constant_of, is_linear, number, substituted

from .calculus import gradient
from .functions import Functions, as_matrix
from .matrices import only_entries, rows_of, with_entries
from .program import Program


class Lp(NamedTuple):
    """Minimise cost·v + constant, with `low` ≤ matrix·v ≤ `high`."""

    cost: Array
    matrix: sparse.csr_array
    low: Array
    high: Array
    lower: Array
    upper: Array
    integer: Mask
    constant: float = 0.0


class Coefficients:
    """Of the rows that are `binding`. Whatever the parameters are, the matrix stores the same entries."""

    def __init__(self, program: Program) -> None:
        own, self.binding = program.own, program.properties.binding
        self._equality, forms = program.equality[self.binding], program.expanded.only_rows(self.binding).forms
        self._limits = program.lower[own], program.upper[own], program.integer[own]
        slopes, constants = list(forms), [number(form.get((), 0.0)) for form in forms]
        varying = dict[tuple[int, int], Form]()
        for i in (i for i, form in enumerate(forms) if not is_linear(form)):
            found = gradient([(number(1), forms[i])], own)
            slopes[i] = {(j,): constant_of(slope) or 1.0 for j, slope in found.items()}
            varying |= {(i, j): slope for j, slope in found.items() if constant_of(slope) is None}
            (constants[i],) = substituted([forms[i]], {j: {} for j in found})
        every = as_matrix(slopes, program.size)[0]
        whole, given = (only_entries(every, own[every.indices] == is_own) for is_own in (True, False))
        for i, j, value in zip(rows_of(given).tolist(), given.indices.tolist(), given.data.tolist(), strict=True):
            constants[i][j,] = value
        keys = rows_of(whole) * program.size + whole.indices
        self._places = np.searchsorted(keys, [i * program.size + j for i, j in varying])
        self._entries, self._first = whole.data, whole.indptr[1]
        columns = (np.cumsum(own) - 1)[whole.indices].astype(np.int32)
        self._priced, self._own = columns[: self._first], own
        rows = whole.data[self._first :], columns[self._first :], whole.indptr[1:] - self._first
        self._matrix = sparse.csr_array(rows, shape=(len(forms) - 1, own.sum()))
        self._functions = Functions([*constants, *varying.values()], program.size)

    def parameters(self, points: Array) -> Array:
        """One row a point. Where two rows agree, so do the programs."""
        return self._functions(np.where(self._own, 0.0, points))

    def keys(self, points: Array) -> Array:
        """Where two rows agree, so do the optima. A limit that the bounds already imply counts as the least such."""
        matrix, values, count = self._matrix, self.parameters(points), len(self._equality)
        ends = np.where(matrix.data > 0, self._limits[1][matrix.indices], self._limits[0][matrix.indices])
        most = np.bincount(rows_of(matrix), matrix.data * ends, count).astype(float)
        most[rows_of(matrix)[self._places[self._places >= self._first] - self._first]] = np.inf
        values[:, 1 : 1 + count] = np.maximum(values[:, 1 : 1 + count], np.where(self._equality, -np.inf, -most))
        return values[:, 1:]

    def at(self, point: Array) -> Lp:
        values, count = self.parameters(point), len(self._equality) + 1
        entries, cost, high = self._entries.copy(), np.zeros(self._matrix.shape[1]), -values[1:count]
        entries[self._places] = values[count:]
        cost[self._priced] = entries[: self._first]
        is_fixed = not len(self._places) or self._places.max() < self._first
        matrix = self._matrix if is_fixed else with_entries(self._matrix, entries[self._first :])
        return Lp(cost, matrix, np.where(self._equality, high, -np.inf), high, *self._limits, values[0])
