"""A logarithm, root or quotient in a disjunct must not confine the variables while another is chosen."""

from typing import Any

import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import DivisionExpression, PowExpression, UnaryFunctionExpression
from pyomo.core.expr.numvalue import is_fixed
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor
from pyomo.gdp import Disjunct


def define_while_unchosen(row: Any, trusts_bounds: bool) -> bool:
    """A function that may have no value gets a harmless argument unless its disjunct is chosen. Says if any did."""
    disjunct, changed = row.parent_block(), []
    while disjunct.ctype is not Disjunct:
        disjunct = disjunct.parent_block()
    chosen = disjunct.binary_indicator_var

    def rebuilt(node: Any, arguments: list[Any]) -> Any:
        if node.is_named_expression_type():
            return arguments[0]
        place, harmless = _risky_argument(node, arguments, trusts_bounds)
        if place is not None and type(arguments[place]) not in native_types:
            changed.append(node)
            arguments[place] = chosen * arguments[place] + (1 - chosen) * harmless
        return node.create_node_with_local_data(tuple(arguments))

    def visit(_: Any, child: Any, __: int) -> tuple[bool, Any]:
        is_leaf = type(child) in native_types or child is None or not child.is_expression_type()
        return not is_leaf, child if is_leaf else None

    new = StreamBasedExpressionVisitor(beforeChild=visit, exitNode=rebuilt).walk_expression(row.expr)
    if changed:
        row.set_value(new)
    return bool(changed)


def _risky_argument(node: Any, arguments: list[Any], trusts_bounds: bool) -> tuple[int | None, float]:
    """Its place, and a value at which the function is defined."""
    if isinstance(node, PowExpression):
        exponent = pyo.value(arguments[1]) if is_fixed(arguments[1]) else -1
        place = None if exponent >= 0 and exponent % 1 == 0 else 0
    elif isinstance(node, DivisionExpression):
        place = 1
    elif isinstance(node, UnaryFunctionExpression) and node.getname() in ("asin", "acos", "atanh", "tan", "acosh"):
        return 0, 2.0 * (node.getname() == "acosh")
    else:
        place = 0 if isinstance(node, UnaryFunctionExpression) and node.getname() in ("log", "log10", "sqrt") else None
    return None if place is None or _is_positive(arguments[place], trusts_bounds) else place, 1.0


def _is_positive(argument: Any, trusts_bounds: bool) -> bool:
    if type(argument) in native_types or not trusts_bounds or argument.polynomial_degree() is None:
        return type(argument) in native_types
    return (compute_bounds_on_expr(argument)[0] or 0) > 0
