"""The value of an expression, as Pyomo computes it."""

import math
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.expr import Expr_ifExpression

_UNDEFINED = (ArithmeticError, TypeError, ValueError)


def evaluate(node: Any) -> float:
    """NaN where it is undefined. Pyomo's `value` would log an error."""
    if isinstance(node, str):
        return math.nan
    try:
        return float(node if type(node) in native_types else node())
    except _UNDEFINED:
        if type(node) in native_types or not node.is_expression_type():
            return math.nan
    # Pyomo evaluates both branches of an Expr_if, and the one that is not taken may be undefined.
    try:
        return float(_on_taken_branches(node))
    except (*_UNDEFINED, RecursionError):
        return math.nan


def _on_taken_branches(node: Any) -> Any:
    if type(node) in native_types:
        return node
    if not node.is_expression_type():
        return node()
    if isinstance(node, Expr_ifExpression):
        condition, then, otherwise = node.args
        return _on_taken_branches(then if _on_taken_branches(condition) else otherwise)
    return node._apply_operation([_on_taken_branches(argument) for argument in node.args])
