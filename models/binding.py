"""Which of a model's inequalities and bounds bind at the values that it holds."""

import math
from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import SumExpression

from .evaluation import evaluate
from .parts import Parts
from .relations import relations_of

# As a share of the sizes of a constraint's terms, or of a variable's bound.
_BINDS = 1e-6


def binding_in(parts: Parts) -> tuple[str, ...]:
    """By name. The bounds of an integer do not count."""
    blocks = [parts.model, *parts.followers]
    constraints = {id(c): c for block in blocks for c in block.component_data_objects(pyo.Constraint, active=True)}
    variables = {id(v): v for block in blocks for v in block.component_data_objects(pyo.Var, active=True)}
    tight = [c for c in constraints.values() if any(not r.equal and _binds(r.left, r.right) for r in relations_of(c))]
    return (*parts.named(tight), *(name for variable in variables.values() for name in _at_bounds(variable, parts)))


def _at_bounds(variable: Any, parts: Parts) -> Iterator[str]:
    if variable.is_continuous() and not variable.fixed and variable.value is not None:
        for side, end in zip(("lower", "upper"), variable.bounds, strict=True):
            if end is not None and math.isclose(variable.value, end, rel_tol=_BINDS, abs_tol=_BINDS**2):
                yield f"the {side} bound of {parts.named([variable])[0]}"


def _binds(left: Any, right: Any) -> bool:
    terms = [term for side in (left, right) for term in (side.args if isinstance(side, SumExpression) else [side])]
    return (
        evaluate(right) - evaluate(left) <= _BINDS * sum(abs(evaluate(term)) for term in terms) + _BINDS**2 < math.inf
    )
