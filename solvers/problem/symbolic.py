"""Forms as CasADi's expressions, for Ipopt, for compiled Newton steps, and for derivatives beyond quadratics."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Mask
from stackelberg.models.forms import SMOOTH, STEPS, TESTS, Form, atoms_in

from .batch import Batch
from .functions import Functions
from .matrices import is_small
from .sizes import units_of
from .sweeps import hessian, jacobian

# Solvers stall at the corner of |u|, so it is rounded off over a width that they drive down to this.
FINAL_ROUNDING = 1e-9
_FUNCTIONS: dict[str, Any] = {name: getattr(ca, name) for name in (*SMOOTH, *STEPS, *TESTS, "sign")} | {
    "group": ca.SX, "product": ca.times, "quotient": ca.rdivide, "power": ca.power, "pow": ca.power,
    "abs": ca.fabs, "min": ca.fmin, "max": ca.fmax, "if": ca.if_else,
    "normal_cdf": lambda z: (1 + ca.erf(z / np.sqrt(2))) / 2,
    "normal_pdf": lambda z: ca.exp(-z * z / 2) / np.sqrt(2 * np.pi),
    "normal_loss": lambda z: _FUNCTIONS["normal_pdf"](z) - z * _FUNCTIONS["normal_cdf"](-z),
}  # fmt: skip


def translated(forms: Sequence[Form], symbols: ca.SX, rounding: Any = FINAL_ROUNDING) -> ca.SX:
    """As a column. `rounding` may be a symbol."""
    functions, units = Functions(forms, symbols.numel()), units_of(forms)
    # A comparison, floor or ceil would turn the smallest rounding into a jump.
    exact = set(atoms_in([a for each in atoms_in(forms) if each.operation in STEPS | TESTS for a in each.arguments]))
    terms = ca.vertcat(1, symbols)
    if functions.factors.size:
        terms = ca.vertcat(terms, ca.times(*(terms[factor.tolist(), 0] for factor in functions.factors)))
    for matrix, groups in functions.levels:
        arguments, columns = _sums(matrix, terms), [terms]
        for operation, places, spans, exponents in groups:
            given = [arguments[span, 0] for span in spans] + [ca.DM(exponents)] * (operation == "power")
            columns.append(_FUNCTIONS[operation](*given))
            if operation in ("abs", "sign"):
                atoms = functions.others[places.start - 1 - functions.size : places.stop - 1 - functions.size]
                length = ca.sqrt(given[0] ** 2 + (ca.DM([units[each] for each in atoms]) * rounding) ** 2)
                if rounded := [i for i, each in enumerate(atoms) if each not in exact]:
                    columns[-1][rounded] = (length if operation == "abs" else given[0] / length)[rounded]
        terms = ca.vertcat(*columns)
    return _sums(functions.matrix, terms)


def _sums(matrix: sparse.csr_array, terms: ca.SX) -> ca.SX:
    """The matrix has no entry beyond these terms."""
    clock.check()
    (by_columns := matrix.tocsc()).sort_indices()
    starts, rows = by_columns.indptr[: terms.numel() + 1].tolist(), by_columns.indices.tolist()
    weights = ca.DM(ca.Sparsity(matrix.shape[0], terms.numel(), starts, rows), by_columns.data.tolist())
    return ca.densify(ca.mtimes(weights, terms)) if rows else ca.SX.zeros(matrix.shape[0], 1)


def chosen(vector: ca.SX, which: Mask) -> ca.SX:
    """A column, also where it is empty or `vector` has one entry."""
    return vector[np.flatnonzero(which).tolist(), 0] if which.any() else ca.SX(0, 1)


def widths_of(variables: ca.SX, spans: Array) -> ca.SX:
    """As `Program.widths`."""
    return ca.fmin(ca.fabs(variables) + 1, spans) if len(spans) else ca.SX(0, 1)


class SymbolicDerivatives:
    def __init__(self, forms: Sequence[Form], variables: Mask) -> None:
        self._symbols = ca.SX.sym("v", len(variables))
        self._values, self._variables = translated(forms, self._symbols), chosen(self._symbols, variables)
        self._slopes = _Pattern(jacobian(self._values, self._variables))
        self._first = Batch([self._symbols], [self._values, self._slopes.entries])

    def first(self, point: Array) -> tuple[Array, Any]:
        values, entries = self._first.one(point)
        return values, self._slopes.matrix(entries)

    def second(self, point: Array, weights: Array) -> Any:
        pattern, entries = self._second
        return pattern.matrix(entries.one(point, weights)[0])

    @cached_property
    def _second(self) -> tuple["_Pattern", Batch]:
        weights = ca.SX.sym("weights", self._values.numel())
        pattern = _Pattern(hessian(ca.dot(weights, self._values), self._variables)[0])
        return pattern, Batch([self._symbols, weights], [pattern.entries])


class _Pattern:
    """Where a symbolic matrix has its `entries`."""

    def __init__(self, matrix: ca.SX) -> None:
        self.entries, self._shape = matrix.nz[:] if matrix.nnz() else ca.SX(0, 1), matrix.shape
        self._places = tuple(np.array(indices, dtype=np.intp) for indices in matrix.sparsity().get_triplet())

    def matrix(self, values: Array) -> Any:
        if not is_small(*self._shape):
            return sparse.csr_array((values, self._places), shape=self._shape)
        dense = np.zeros(self._shape)
        dense[self._places] = values
        return dense
