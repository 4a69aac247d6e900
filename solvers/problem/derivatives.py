"""Slopes and curvatures at a point. Quadratic forms need only matrices, and CasADi takes the others."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from scipy import sparse

from stackelberg.base.arrays import Array, Mask
from stackelberg.models.forms import Atom, Form, Term, atoms_in, expanded, is_linear, variable

from .functions import as_matrix
from .matrices import MOST_DENSE_ENTRIES, Matrix, is_small, rescaled


class Derivatives(Protocol):
    def first(self, point: Array) -> tuple[Array, Matrix]:
        """The values, and a row of slopes for each."""

    def second(self, point: Array, weights: Array) -> Matrix:
        """The Hessian of the weighted sum."""


def derivatives_of(forms: Sequence[Form], variables: Mask) -> Derivatives:
    """In the marked variables."""
    if is_quadratic(plain := expanded(forms)):
        return _Quadratic(plain, variables)
    from .symbolic import SymbolicDerivatives  # noqa: PLC0415  (a quadratic model must not load CasADi)

    if is_small(len(forms), int(variables.sum())):
        return SymbolicDerivatives(forms, variables)
    linear, curved = ([{t: c for t, c in f.items() if is_linear([t]) == kind} for f in forms] for kind in (True, False))
    return _Sum(_Quadratic(linear, variables), SymbolicDerivatives(curved, variables))


def is_quadratic(forms: Sequence[Form]) -> bool:
    """Of expanded forms."""
    atoms = atoms_in(forms)
    return all((a.operation == "product" or a.exponent == 2) and all(map(is_linear, a.arguments)) for a in atoms)


class _Sum(NamedTuple):
    """CasADi would be slow to take in a long linear part."""

    linear: Derivatives
    curved: Derivatives

    def first(self, point: Array) -> tuple[Array, Matrix]:
        (values, slopes), (further, theirs) = self.linear.first(point), self.curved.first(point)
        return values + further, slopes + theirs

    def second(self, point: Array, weights: Array) -> Matrix:
        return self.curved.second(point, weights)


class _Quadratic:
    """Each form is a linear part, plus multiples of products of a left and a right linear factor."""

    def __init__(self, forms: Sequence[Form], variables: Mask) -> None:
        places = dict[Term, int]()
        shares = [{(places.setdefault(t, len(places)),): c for t, c in f.items() if not is_linear([t])} for f in forms]
        factors = [term.arguments if isinstance(term, Atom) else list(map(variable, term)) for term in places]
        parts = [{t: c for t, c in form.items() if is_linear([t])} for form in forms] if places else [*forms]
        parts += [pair[side] for side in (0, -1) for pair in factors]
        self._matrix, self._constants = as_matrix(parts, len(variables))
        self._shares: Matrix = as_matrix(shares, len(places))[0]  # type: ignore[arg-type]
        slopes, self._ends = self._matrix[:, variables], [len(forms), len(forms) + len(places)]
        self._is_small = is_small(len(forms), slopes.shape[1])
        if self._is_small and len(places) * sum(slopes.shape) <= MOST_DENSE_ENTRIES:
            slopes, self._shares = slopes.toarray(), self._shares.toarray()
        a, b = self._ends
        self._linear, self._left, self._right = slopes[:a], slopes[a:b], slopes[b:]

    def first(self, point: Array) -> tuple[Array, Matrix]:
        values, (a, b) = self._matrix @ point + self._constants, self._ends
        left, right = values[a:b], values[b:]
        slopes = self._linear + self._shares @ (rescaled(self._left, right) + rescaled(self._right, left))
        return values[:a] + self._shares @ (left * right), self._fitted(slopes)

    def second(self, point: Array, weights: Array) -> Matrix:
        half = self._left.T @ rescaled(self._right, self._shares.T @ weights)
        return self._fitted(half + half.T)

    def _fitted(self, matrix: Matrix) -> Matrix:
        if not sparse.issparse(matrix):
            return matrix
        return matrix.toarray() if self._is_small else sparse.csr_array(matrix)
