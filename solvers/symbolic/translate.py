"""Translate Pyomo expressions into CasADi's."""

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import casadi as ca
import pyomo.core.expr as expr
from pyomo.common.numeric_types import native_types

from stackelberg.base import clock
from stackelberg.models.errors import ModelError
from stackelberg.models.evaluation import evaluate
from stackelberg.models.terms import Terms

_SMOOTH_FUNCTIONS = (
    "exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan",
    "sinh", "cosh", "tanh", "asinh", "acosh", "atanh",
)  # fmt: skip
# How far down two expressions are compared.
_DEPTH = 12
_ARITHMETIC: tuple[tuple[type, Callable[..., Any]], ...] = (
    (expr.SumExpression, lambda *terms: reduce(operator.add, terms, ca.SX(0))),
    (expr.ProductExpression, operator.mul),
    (expr.DivisionExpression, operator.truediv),
    (expr.PowExpression, operator.pow),
    (expr.NegationExpression, operator.neg),
)


class Translator:
    """Everything that is not a variable of `terms` is frozen at its present value.

    Solvers stall at the corner of |u|, so it is rounded off over the width `rounding`, which they drive to nothing.
    """

    def __init__(self, terms: Terms, symbols: dict[int, ca.SX], rounding: ca.SX | None) -> None:
        self._terms, self._symbols, self._rounding = terms, symbols, rounding
        # A comparison, floor or ceil would turn the smallest rounding into a jump.
        self._exact = None if rounding is None else Translator(terms, symbols, None)
        self._named: dict[int, tuple[ca.SX, bool]] = {}
        self._owner = ""
        self._walker = expr.StreamBasedExpressionVisitor(
            initializeWalker=self._enter,
            beforeChild=lambda _, child, __: self._enter(child),
            exitNode=self._leave,
        )

    def __call__(self, expression: Any, owner: str) -> tuple[ca.SX, bool]:
        """The translation, and whether it is free of jumps. `owner` names the component in errors."""
        self._owner = owner
        return self._walker.walk_expression(expression)

    def _enter(self, node: Any) -> tuple[bool, tuple[ca.SX, bool] | None]:
        clock.check()
        if id(node) in self._named:
            return False, self._named[id(node)]
        if type(node) not in native_types and node.is_expression_type():
            return (False, self._exact(node, self._owner)) if self._exact and _jumps(node) else (True, None)
        if id(node) in self._symbols:
            return False, (self._symbols[id(node)], True)
        if math.isnan(number := evaluate(node)):
            raise ModelError(f"'{self._owner}' uses '{node}', which has no numeric value. Give it one.")
        return False, (ca.SX(number), True)

    def _leave(self, node: Any, children: list[tuple[ca.SX, bool]]) -> tuple[ca.SX, bool]:
        arguments = [argument for argument, _ in children]
        smooth = all(flag for _, flag in children)
        if node.is_named_expression_type():
            self._named[id(node)] = arguments[0], smooth
            return arguments[0], smooth
        for kind, operation in _ARITHMETIC:
            if isinstance(node, kind):
                return operation(*arguments), smooth
        if isinstance(node, expr.UnaryFunctionExpression) and node.getname() in _SMOOTH_FUNCTIONS:
            return getattr(ca, node.getname())(*arguments), smooth
        if isinstance(node, expr.AbsExpression):
            return self._absolute(arguments[0], self._terms.traits_of(node).unit), smooth
        result = self._piecewise(node, arguments)
        return result, smooth and result.is_constant()

    def _absolute(self, argument: ca.SX, unit: float) -> ca.SX:
        if self._rounding is None or argument.is_constant():
            return ca.fabs(argument)
        return ca.sqrt(argument**2 + (unit * self._rounding) ** 2)

    def _piecewise(self, node: Any, arguments: list[ca.SX]) -> ca.SX:
        if isinstance(node, expr.UnaryFunctionExpression) and node.getname() in ("floor", "ceil"):
            return getattr(ca, node.getname())(*arguments)
        if isinstance(node, expr.Expr_ifExpression):
            return _selection(*arguments)
        if isinstance(node, expr.numeric_expr.MaxExpression):
            return _in_pairs(ca.fmax, arguments)
        if isinstance(node, expr.numeric_expr.MinExpression):
            return _in_pairs(ca.fmin, arguments)
        if isinstance(node, expr.EqualityExpression):
            return ca.eq(*arguments)
        if isinstance(node, expr.InequalityExpression):
            return (ca.lt if node.strict else ca.le)(*arguments)
        if isinstance(node, expr.RangedExpression):
            below, above = (ca.lt if strict else ca.le for strict in node.strict)
            return ca.logic_and(below(*arguments[:2]), above(*arguments[1:]))
        raise ModelError(
            f"'{self._owner}' uses '{node.getname()}' ({type(node).__name__}), which is not supported. "
            "Write it with arithmetic and Pyomo's own functions."
        )


def _in_pairs(extreme: Callable[..., ca.SX], parts: list[ca.SX]) -> ca.SX:
    """A long chain would be too deep for whatever walks it."""
    half = len(parts) // 2
    return extreme(_in_pairs(extreme, parts[:half]), _in_pairs(extreme, parts[half:])) if half else parts[0]


def _selection(condition: ca.SX, then: ca.SX, otherwise: ca.SX) -> ca.SX:
    """Expr_if is how Pyomo's users commonly write min, max and abs, and as those it can be proven."""
    if condition.is_op(ca.OP_LE) or condition.is_op(ca.OP_LT):
        # The second pair covers a comparison with 0 that chooses between u and −u.
        pairs = [(condition.dep(0), condition.dep(1))]
        pairs += [(-high, high) if low.is_zero() else (low, -low) for low, high in pairs if (low * high).is_zero()]
        for low, high in pairs:
            for extreme, (first, second) in ((ca.fmin, (low, high)), (ca.fmax, (high, low))):
                if ca.is_equal(then, first, _DEPTH) and ca.is_equal(otherwise, second, _DEPTH):
                    return extreme(low, high)
    return ca.if_else(condition, then, otherwise)


def _jumps(node: Any) -> bool:
    steps = isinstance(node, expr.UnaryFunctionExpression) and node.getname() in ("floor", "ceil")
    return steps or isinstance(node, expr.EqualityExpression | expr.InequalityExpression | expr.RangedExpression)
