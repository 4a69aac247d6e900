"""The size of each row at a point, against which a miss of it is measured. A row's units then do not matter."""

import math
from collections.abc import Sequence

import numpy as np

from stackelberg.base.arrays import Array, Mask
from stackelberg.models.forms import Dependence, Form, Term, atoms_in

from .functions import Functions
from .matrices import only_entries, rows_of, with_entries

# The share of a sum's parts that rounding may lose, and the least size, as a multiple of that loss.
ROUNDING, _LEAST_IN_ROUNDINGS = 1e-15, 1e8
# Large terms raise a row's size to at most this many times its small ones, or this share of themselves.
_MOST_SPREAD, _LEAST_SHARE = 1e3, 1e-5


def units_of(forms: Sequence[Form]) -> dict[Term, float]:
    """The constant factor inside each atom."""
    units: dict[Term, float] = {}
    for each in atoms_in(forms):
        inner = [
            min([abs(c) * units.get(t, 1.0) for t, c in form.items() if t != ()] + [1.0] * (len(form) != 1), default=1)
            for form in each.arguments
        ]
        if each.operation in ("product", "abs", "sign", "group"):
            unit = math.prod(inner)
        else:
            is_extreme = each.operation in ("min", "max")
            unit = inner[0] if each.operation == "quotient" else min(1, *inner) if is_extreme else 1
        units[each] = unit if 0 < unit < math.inf else 1.0
    return units


class SizedRows:
    """Rows ≤ 0 or, where `equality`, = 0. `gross` adds up the sizes of the parts of each row's constant.

    A term is movable if it holds a continuous variable, and so carries a solver's inaccuracy.
    """

    def __init__(self, forms: Sequence[Form], equality: Mask, gross: Array, integer: Mask) -> None:
        self.functions = functions = Functions(forms, len(integer))
        self._equality, self._gross, matrix = equality[:, None], gross[:, None], functions.matrix
        units, moves = units_of(forms), Dependence(forms, ~integer)
        movable = np.concatenate([[False], ~integer, list(map(moves, functions.others))]).astype(bool)[matrix.indices]
        self._movable, self._exact = (only_entries(matrix, kept) for kept in (movable, ~movable))
        self._absolute = with_entries(matrix, np.abs(matrix.data) * (matrix.indices > 0))
        self._movable_sizes = with_entries(self._movable, np.abs(self._movable.data))
        is_variable = movable & (matrix.indices <= len(integer))
        self._inverses = only_entries(with_entries(matrix, 1 / np.abs(matrix.data)), is_variable)
        self._moves, self._counts = np.diff(self._movable.indptr)[:, None] > 0, np.diff(self._inverses.indptr)[:, None]

        inside = np.append(np.ones(1 + len(integer)), [units.get(t, 1) for t in functions.others])
        rows, self.units = rows_of(matrix), np.full(len(forms), np.inf)
        counted = (matrix.indices > 0) & (movable | ~self._moves[rows, 0])
        np.minimum.at(self.units, rows[counted], (np.abs(matrix.data) * inside[matrix.indices])[counted])
        # Each row's smallest coefficient, of a movable term if it has one.
        self.units[np.isinf(self.units)] = 1e-300

    def values(self, terms: Array) -> Array:
        """Each method takes the terms' values, with one column a point."""
        # The exact parts go first, so that they cancel before they can swallow the digits of the others.
        return np.asarray(self._exact @ terms + self._movable @ terms)

    def gross(self, terms: Array) -> Array:
        """The sum of the sizes of all parts."""
        return np.asarray(self._absolute @ np.abs(terms) + self._gross)

    def excess(self, values: Array) -> Array:
        return np.where(self._equality, np.abs(values), values)

    @np.errstate(all="ignore")
    def sizes(self, terms: Array) -> Array:
        """The movable terms, and what constants and integers leave for them to meet.

        So the big M of a switch does not count. Where nothing is left, the smallest coefficient stands in.
        """
        absolute, noise = np.abs(terms), ROUNDING * self.gross(terms)
        left = np.abs(self._exact @ terms) * self._moves
        size = self._movable_sizes @ absolute + left + (left <= noise) * self.units[:, None]
        harmonic_mean = np.where(self._counts, self._counts / (self._inverses @ (1 / (absolute + 1))), np.inf)
        size = np.minimum(size, np.maximum(_MOST_SPREAD * harmonic_mean, _LEAST_SHARE * size))
        return np.asarray(np.maximum(size, _LEAST_IN_ROUNDINGS * noise))
