"""What can be shown of a program's functions. It decides how the check and the proof go."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import filterfalse

import numpy as np

from stackelberg.base.arrays import Mask
from stackelberg.models.forms import CORNERS, STEPS, TESTS, Atom, Dependence, Form, Term, is_linear
from stackelberg.models.normal import NORMAL

from .convexity import Convexity, is_semidefinite
from .derivatives import derivatives_of, is_quadratic
from .ranges import Bounds, lowest

LINEAR, CONVEX, NON_CONVEX, INTEGER = "linear", "convex", "non-convex", "integer"
_JUMPS = {"if", "sign", *STEPS, *TESTS}
# Their domains are not worked out, and no global solver here has them.
_RARE = {"asin", "acos", "atan", "asinh", "acosh", "atanh"}


class Properties:
    """Of an expanded objective and rows, in the `own` variables and within the bounds."""

    def __init__(self, forms: Sequence[Form], equality: Mask, own: Mask, bounds: Bounds) -> None:
        self._forms, self._equality, self._own, self._bounds = forms, equality, own, bounds
        self.moves = Dependence(forms, own)
        self._atoms = self.moves.every_atom
        self.operations = {each.operation for each in self._atoms}
        self._degrees = dict[Term, float]()
        for each in self._atoms:
            self._degrees[each] = self._degree_of_atom(each)

    @cached_property
    def binding(self) -> Mask:
        """Which rows hold its own variables."""
        return np.array(list(map(self.moves.of, self._forms[1:])), dtype=bool)

    @cached_property
    def degrees(self) -> np.ndarray:
        """Of the objective and of each row, in its own variables. It is infinite unless that is a polynomial."""
        return np.array(list(map(self._degree, self._forms)), dtype=float)

    @cached_property
    def linear(self) -> bool:
        return bool((self.degrees <= 1).all())

    @cached_property
    def quadratic(self) -> bool:
        """In all variables."""
        return is_quadratic(self._forms)

    @property
    def continuous(self) -> bool:
        """It has no jumps, and no corners but those of abs, which a solver can round off."""
        return self.operations.isdisjoint(_JUMPS | {"min", "max"})

    @property
    def plain(self) -> bool:
        """It has neither jumps nor corners."""
        return self.operations.isdisjoint(_JUMPS | CORNERS)

    @cached_property
    def factorable(self) -> bool:
        """A global solver can relax each of its functions."""
        return all(map(self._is_factorable, self._atoms))

    @cached_property
    def smooth(self) -> bool:
        """Every function has a derivative wherever it has a value, so that optimality conditions hold."""
        return not any(self.moves(each) and self._flaws(each)[1] for each in self._atoms)

    @cached_property
    def defined(self) -> bool:
        """Every function of its own variables has a value throughout the bounds."""
        return not any(self.moves(each) and self._flaws(each)[0] for each in self._atoms)

    @cached_property
    def total(self) -> bool:
        """Fixed values of its own variables are defined wherever any are, whatever the others."""
        theirs = Dependence(self._forms, ~self._own)
        return not any(self.moves(each) and theirs(each) and self._flaws(each)[0] for each in self._atoms)

    @cached_property
    def convex(self) -> bool:
        shape = Convexity(self._forms, self._own, self._bounds).of
        rows = zip(self._forms[1:], self._equality, self.degrees[1:], strict=True)
        has_convex_rows = all(degree <= 1 or (not equal and shape(row).convex) for row, equal, degree in rows)
        return has_convex_rows and (self.degrees[0] <= 1 or shape(self._forms[0]).convex or self._is_convex_quadratic())

    def _is_convex_quadratic(self) -> bool:
        """The rules of composition miss a sum of squares less a smaller one."""
        curved = {term: value for term, value in self._forms[0].items() if self._degree([term]) > 1}
        if not is_quadratic([curved]):
            return False
        return is_semidefinite(derivatives_of([curved], self._own).second(np.zeros(len(self._own)), np.ones(1)))

    def _degree(self, form: Form | Sequence[Term]) -> float:
        if is_linear(form):
            return any(map(self.moves, form))
        known = self._degrees
        for term in filterfalse(known.__contains__, form):
            known[term] = sum(self.moves((j,)) for j in term)  # type: ignore[union-attr]
        return max(map(known.__getitem__, form), default=0)

    def _degree_of_atom(self, each: Atom) -> float:
        operation, inner = each.operation, list(map(self._degree, each.arguments))
        if not any(inner) or operation == "product" or (operation == "quotient" and not inner[1]):
            return sum(inner)
        return inner[0] * each.exponent if each.exponent > 0 and not each.exponent % 1 else math.inf

    def _is_factorable(self, each: Atom) -> bool:
        if each.operation == "pow":
            return lowest(each.arguments[0], self._bounds) > 0
        return each.operation not in {*_RARE, *NORMAL, *(_JUMPS - STEPS)}

    def _flaws(self, each: Atom) -> tuple[bool, bool]:
        """Whether an atom has no value somewhere within the bounds, and whether it has one without a derivative."""
        operation, exponent = each.operation, each.exponent
        if exponent > 0 and exponent % 1:
            least = lowest(each.arguments[0], self._bounds)
            return least < 0, least < 0 or (least == 0 and exponent < 1)
        if operation in ("log", "quotient") or exponent < 0:
            return not lowest(each.arguments[-1], self._bounds) > 0, False
        is_smooth = operation in NORMAL or (operation not in CORNERS | STEPS and self._is_factorable(each))
        return operation == "tan", not is_smooth
