"""A Complementarity as rows and a disjunction, with the meaning that pyomo.mpec gives it."""

import math
from typing import Any

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.gdp import Disjunction

from .errors import ModelError
from .evaluation import evaluate


def alternatives(condition: Any) -> tuple[list[Any], list[list[Any]]]:
    """The relations that always hold, and lists of which one does."""
    sides = [condition._canonical_expression(side) for side in condition._args]
    if equalities := [side[0] == side[1] for side in sides if len(side) == 2]:
        return equalities[:1], []
    sides = [(_finite(low), body, _finite(high)) for low, body, high in sides]
    limits = [[(end, body)] * (end is not None) + [(body, top)] * (top is not None) for end, body, top in sides]
    if sum(map(len, limits)) != 2:
        raise ModelError(
            f"The Complementarity '{condition.name}' must have exactly two finite limits. "
            "Write complements(a >= 0, b >= 0), or pair a range with a free expression."
        )
    pairs = [*limits[0], *limits[1]]
    choices = [[high <= low] for low, high in pairs]
    if not all(limits):
        # At the lower end of the range the other is at least 0, at the upper end at most, and between them it is 0.
        free = sides[bool(limits[0])][1]
        choices = [[*choices[0], free >= 0], [*choices[1], free <= 0], [free == 0]]
    return [low <= high for low, high in pairs], choices


def state_as_disjunction(condition: Any) -> None:
    (rows, choices), holder, block = alternatives(condition), condition.parent_block(), pyo.Block(concrete=True)
    holder.add_component(unique_component_name(holder, f"{condition.local_name}_stated"), block)
    block.limits = pyo.Constraint(range(len(rows)), rule=dict(enumerate(rows)))
    if choices:
        block.either = Disjunction(expr=choices)
    condition.deactivate()


def _finite(limit: Any) -> Any:
    return None if limit is None or math.isinf(evaluate(limit)) else limit
