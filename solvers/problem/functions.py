"""Forms as one sparse matrix over their terms, to be evaluated at many points at once."""

from collections.abc import Sequence
from itertools import chain, groupby

import numpy as np
from scipy import sparse

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.models.forms import OPERATIONS, Atom, Form, Term, atoms_in, without_constant

# The clock is read for a batch with more values than this.
_MANY_NUMBERS = 200_000


class Functions:
    """The columns of `matrix` are the constant, the `size` variables, and then the `others`: products and atoms.

    `factors` has the columns that each product multiplies, and `levels` the arguments of the atoms at each depth.
    """

    def __init__(self, forms: Sequence[Form], size: int) -> None:
        atoms = sorted(atoms_in(forms), key=lambda each: (each.depth, each.operation))
        every = chain(forms, (argument for each in atoms for argument in each.arguments))
        products = list(dict.fromkeys(t for form in every for t in form if isinstance(t, tuple) and len(t) == 2))
        self.size, self.others = size, list[Term]([*products, *atoms])
        self._columns: dict[Term, int] = {(): 0} | {term: i for i, term in enumerate(self.others, 1 + size)}
        self.factors = np.array(products, dtype=np.intp).reshape(-1, 2).T + 1
        self.matrix = self._matrix(forms)
        self.levels = [self._level(list(level)) for _, level in groupby(atoms, lambda each: each.depth)]

    def __call__(self, points: Array) -> Array:
        """One row a point, or else one point."""
        return np.asarray(self.matrix @ self.terms_at(points)).T

    def terms_at(self, points: Array) -> Array:
        """One row a term. What is undefined is NaN."""
        values, first = np.empty((self.matrix.shape[1], *points.shape[:-1])), 1 + self.size
        if values.size > _MANY_NUMBERS:
            clock.check()
        values[0], values[1:first] = 1, points.T
        if not self.others:
            return values
        with np.errstate(all="ignore"):
            values[first : first + self.factors.shape[1]] = values[self.factors[0]] * values[self.factors[1]]
            for matrix, groups in self.levels:
                arguments = matrix @ values
                for operation, places, spans, exponents in groups:
                    given = [arguments[span] for span in spans]
                    given += [exponents[:, None] if points.ndim > 1 else exponents] * (operation == "power")
                    values[places] = OPERATIONS[operation](*given)
        return values

    def _level(self, atoms: list[Atom]) -> tuple[sparse.csr_array, list[tuple[str, slice, list[slice], Array]]]:
        """All arguments at one depth take one product, and all atoms of one operation one call."""
        arguments, groups = list[Form](), []
        for operation, members in groupby(atoms, lambda each: each.operation):
            alike, spans = list(members), []
            for column in zip(*(each.arguments for each in alike), strict=True):
                spans.append(slice(len(arguments), len(arguments) + len(alike)))
                arguments += column
            first = self._columns[alike[0]]
            groups.append((operation, slice(first, first + len(alike)), spans, np.array([a.exponent for a in alike])))
        return self._matrix(arguments), groups

    def _matrix(self, forms: Sequence[Form]) -> sparse.csr_array:
        known = self._columns
        columns = [t[0] + 1 if isinstance(t, tuple) and len(t) == 1 else known[t] for form in forms for t in form]
        return _by_rows(forms, columns, 1 + self.size + len(self.others))


def as_matrix(forms: Sequence[Form], size: int) -> tuple[sparse.csr_array, Array]:
    """The slopes and the constants of linear forms."""
    slopes = list(map(without_constant, forms))
    matrix = _by_rows(slopes, [*chain.from_iterable(chain.from_iterable(slopes))], size)  # type: ignore[arg-type]
    matrix.sort_indices()
    return matrix, np.array([form.get((), 0.0) for form in forms])


def _by_rows(forms: Sequence[Form], columns: list[int], width: int) -> sparse.csr_array:
    ends = np.cumsum([0, *map(len, forms)], dtype=np.int32)
    values = np.fromiter(chain.from_iterable(map(dict.values, forms)), float, ends[-1])
    return sparse.csr_array((values, np.array(columns, dtype=np.int32), ends), shape=(len(forms), width))
