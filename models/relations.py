"""A constraint as one or two relations between a left and a right side."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import pyomo.core.expr as expr
from pyomo.core.expr.numvalue import is_potentially_variable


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


def relations_of(constraint: Any) -> Iterator[Relation]:
    sides = (relation := constraint.expr).args
    equal = isinstance(relation, expr.EqualityExpression) or (len(sides) == 3 and sides[0] is sides[2])
    for left, right in [sides[:2]] if equal else pairwise(sides):
        if left is not None and right is not None:
            yield Relation(constraint, left, right, equal)
