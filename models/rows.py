"""A player's constraints as rows of coefficients × terms, and the size against which a miss of each is measured."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyomo.core.expr as expr
from pyomo.core.expr.numvalue import is_potentially_variable
from scipy import sparse

from stackelberg.base.arrays import Array

from .structure import Level
from .terms import Sum, Terms

# The share of a constraint's size by which a reported answer may miss it.
FEASIBILITY_TOLERANCE = 1e-8
# The share of a sum's parts that rounding may lose.
ROUNDING = 1e-15
# Large terms raise a row's size to at most this many times its small ones, or this share of themselves.
_MOST_SPREAD, _LEAST_SHARE = 1e3, 1e-5


class Relation(NamedTuple):
    """left ≤ right, or left = right. The `owner` is a constraint, or the variable whose bound this is."""

    owner: Any
    left: Any
    right: Any
    equal: bool

    @property
    def rise(self) -> int:
        """The change in left − right for one more unit of what Pyomo takes for the right-hand side."""
        return -1 if is_potentially_variable(self.left) or not is_potentially_variable(self.right) else 1

    @property
    def name(self) -> str:
        return f"the bounds of {self.owner.name}" if self.owner.is_variable_type() else str(self.owner.name)


class Arithmetic(NamedTuple):
    """NumPy's or CasADi's. `matrix` converts a SciPy matrix."""

    fabs: Callable[..., Any]
    fmin: Callable[..., Any]
    fmax: Callable[..., Any]
    matrix: Callable[..., Any]


NUMPY = Arithmetic(np.fabs, np.minimum, np.maximum, lambda matrix: matrix)


def relations_of(level: Level, linked_bounds: Sequence[tuple[Any, Any, Any]]) -> Iterator[Relation]:
    for constraint in level.constraints:
        sides = constraint.expr.args
        equal = isinstance(constraint.expr, expr.EqualityExpression) or (len(sides) == 3 and sides[0] is sides[2])
        for left, right in [sides[:2]] if equal else pairwise(sides):
            if left is not None and right is not None:
                yield Relation(constraint, left, right, equal)
    for variable, left, right in linked_bounds:
        yield Relation(variable, left, right, False)


@dataclass(frozen=True, eq=False)
class Rows:
    """Make these once `terms` is complete. Each method takes a vector of the terms' values."""

    terms: Terms
    sums: Sequence[Sum]

    def values(self, terms: Any, arithmetic: Arithmetic) -> Any:
        # The exact parts go first, so that they cancel before they can swallow the digits of the others.
        return self._exact_part(terms, arithmetic) + arithmetic.matrix(self._movable) @ terms

    def gross(self, terms: Any, arithmetic: Arithmetic) -> Any:
        """The sum of the sizes of all parts."""
        constants = np.array([total.gross for total in self.sums])
        return arithmetic.matrix(abs(self._all)) @ arithmetic.fabs(terms) + constants

    def sizes(self, terms: Any, arithmetic: Arithmetic) -> Any:
        """The movable terms, and what constants and integers leave for them to meet.

        So the big M of a switch does not count. Where nothing is left, the smallest coefficient stands in.
        A size grows in proportion with its row, so the row's units do not matter.
        """
        fabs, fmin, fmax, matrix = arithmetic
        noise = ROUNDING * self.gross(terms, arithmetic)
        left = fabs(self._exact_part(terms, arithmetic)) * (np.diff(self._movable.indptr) > 0).astype(float)
        size = matrix(abs(self._movable)) @ fabs(terms) + left + (left <= noise) * self.units

        inverses = abs(self._movable[:, : self.terms.variables]).power(-1)
        counts = np.diff(inverses.indptr).astype(float)
        weights = matrix(inverses) @ (1 / (fabs(terms[: self.terms.variables]) + 1)) + (counts == 0) * 1e-200
        harmonic_mean = np.maximum(counts, 1) / weights
        size = fmin(size, fmax(_MOST_SPREAD * harmonic_mean, _LEAST_SHARE * size))
        return fmax(size, noise / FEASIBILITY_TOLERANCE)

    @cached_property
    def units(self) -> Array:
        """Each row's smallest coefficient, of a movable term if it has one."""
        traits, units = self.terms.traits, []
        for total in self.sums:
            found = [(not traits[i].movable, abs(value) * traits[i].unit) for i, value in total.coefficients.items()]
            units.append(min(found)[1] if found else 1e-300)
        return np.array(units)

    def _exact_part(self, terms: Any, arithmetic: Arithmetic) -> Any:
        exact = self._all - self._movable
        return arithmetic.matrix(exact) @ terms + np.array([total.constant for total in self.sums])

    @cached_property
    def _all(self) -> Any:
        ends = np.cumsum([0, *(len(total.coefficients) for total in self.sums)])
        columns = np.array([i for total in self.sums for i in total.coefficients], dtype=np.int64)
        values = np.array([value for total in self.sums for value in total.coefficients.values()], dtype=float)
        return sparse.csr_array((values, columns, ends), shape=(len(self.sums), len(self.terms.nodes)))

    @cached_property
    def _movable(self) -> Any:
        kept = self._all.copy()
        kept.data *= np.array([traits.movable for traits in self.terms.traits])[kept.indices]
        kept.eliminate_zeros()
        return kept
