"""Read Pyomo's expressions as forms.

Pyomo's own representations take the Params that a leader decides for constants, and multiply squares and switches
out, which loses their digits. So the expressions are walked here.
"""

import math
from collections.abc import Generator
from typing import Any

import pyomo.core.expr as expr
from pyomo.common.numeric_types import native_types
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from stackelberg.base import clock

from .errors import ModelError
from .evaluation import evaluate
from .forms import (
    SMOOTH,
    STEPS,
    Atom,
    Form,
    add_into,
    atom,
    call,
    constant_of,
    number,
    plus,
    power,
    scaled,
    times,
    without_constant,
)
from .normal import NORMAL
from .relations import Relation
from .vocabulary import Range

# M(1 − z) is exact for an integer z, and M − Mz is not where M dwarfs the rest.
_BIG_M, _FEW_UNITS = 1e4, 10
_RELATIONS = (expr.EqualityExpression, expr.InequalityExpression, expr.RangedExpression)
# A form, and the sum of the sizes of the parts of its constant.
Read = tuple[Form, float]
_Walk = Generator[tuple[Any, bool], Read, Read]


class Reader:
    """`terms` has the term of each variable by its id, and `pinned` the value of those that have only one.

    Every other leaf is frozen at its present value.
    """

    def __init__(self, terms: dict[int, tuple[int]], integers: set[tuple[int]], pinned: dict[int, float]) -> None:
        self._terms, self._integers, self._pinned = terms, integers, pinned
        # Each node is kept beside its form, so that its id cannot pass to another.
        self._known: dict[tuple[int, bool], tuple[Read, Any]] = {}
        self._owner: Any = None

    def __call__(self, left: Any, right: Any, owner: Any) -> Read:
        """left − right. `owner` is the component to name in an error."""
        self._owner, answer = owner, None
        walks: list[tuple[_Walk, Any, bool]] = [(self._sum([(-1.0, right), (1.0, left)], False), None, False)]
        while True:
            clock.check()
            try:
                node, exact = walks[-1][0].send(answer)  # type: ignore[arg-type]
            except StopIteration as done:
                answer, (_, node, exact) = done.value, walks.pop()
                if not walks:
                    break
                self._known[id(node), exact] = answer, node
                continue
            if (known := self._known.get((id(node), exact))) is None:
                walks.append((self._sum([(1.0, node)], exact), node, exact))
            answer = known and known[0]
        form, gross = answer
        if not math.isfinite(sum(form.values())) and any(
            math.isnan(value) or (term != () and math.isinf(value)) for term, value in form.items()
        ):
            raise ModelError(f"'{owner.name}' multiplies or cancels an infinite value. Give it a finite one.")
        return form, gross

    def bounds(self, variable: Any, declared: Range) -> tuple[Range, list[Relation]]:
        """Its domain within its constant bounds, and the bounds that move with other variables."""
        clock.check()
        ends, linked = [declared.lower, declared.upper], []
        for side, end in enumerate((variable.lower, variable.upper) if variable.is_variable_type() else ()):
            value = end if end is None or type(end) in (int, float) else constant_of(self(end, 0, variable)[0])
            if value is not None:
                ends[side] = (max, min)[side](ends[side], float(value))
            elif end is not None:
                linked.append(Relation(variable, variable if side else end, end if side else variable, False))
        return Range(ends[0], ends[1], declared.integer, declared.choices), linked

    def _sum(self, pending: list[tuple[float, Any]], exact: bool) -> _Walk:
        """It yields each part that it needs read, so that a deep expression needs no deep recursion."""
        total: Form = {}
        constant = gross = 0.0
        while pending:
            factor, node = pending.pop()
            if type(node) is expr.LinearExpression:
                pending += [(factor, argument) for argument in reversed(self._rest(node.args, factor, total))]
            elif type(node) in native_types or not node.is_expression_type():
                if self._rest([node], factor, total):
                    constant += (value := factor * self._number(node))
                    gross += abs(value)
            elif isinstance(node, expr.SumExpression):
                pending += [(factor, argument) for argument in reversed(node.args)]
            elif isinstance(node, expr.NegationExpression):
                pending.append((-factor, node.args[0]))
            elif self._rest([node], factor, total):
                form, inner = yield from self._other(node, exact)
                constant, gross = constant + factor * form.get((), 0.0), gross + abs(factor) * inner
                add_into(total, without_constant(form), factor)
        return total | number(constant), gross

    def _rest(self, nodes: list[Any], factor: float, total: Form) -> list[Any]:
        """Adds the variables and their plain multiples to the total, and gives the other nodes."""
        rest, term_of, monomial = [], self._terms.get, expr.MonomialTermExpression
        for node in nodes:
            coefficient, variable = node.args if type(node) is monomial else (1.0, node)
            if (term := term_of(id(variable))) is None or type(coefficient) not in (float, int):
                rest.append(node)
            elif (value := factor * coefficient) and term not in total:
                total[term] = value
            else:
                add_into(total, {term: value})
        return rest

    def _other(self, node: Any, exact: bool) -> _Walk:
        """Where a jump follows, it is `exact`: a division stays one, since 49 × (1/49) is below 1."""
        name = node.getname() if isinstance(node, expr.UnaryFunctionExpression) else None
        parts = []
        for argument in node.args:
            parts.append((yield argument, exact or name in STEPS or isinstance(node, _RELATIONS)))
        if node.is_named_expression_type():
            return parts[0]
        forms = [form for form, _ in parts]
        if isinstance(node, expr.ProductExpression):
            for (first, _), other in (parts, parts[::-1]):
                if (factor := constant_of(first)) is not None:
                    return self._multiple(other, factor)
        if isinstance(node, expr.DivisionExpression) and (divisor := constant_of(forms[1])) is not None:
            if exact and constant_of(forms[0]) is None:
                return {atom("quotient", (forms[0], forms[1])): 1.0}, 0.0
            if constant_of(forms[0]) is None or not divisor:
                return self._multiple(parts[0], 1 / divisor if divisor else math.inf)
        form = self._function(node, name, forms)
        if math.isnan(constant := form.get((), 0.0)):
            raise ModelError(f"'{self._owner.name}' uses '{node}', which has no numeric value. Give it one.")
        return form, abs(constant)

    def _multiple(self, read: Read, factor: float) -> Read:
        form, gross = read
        may_be_zero = 0 < abs(form.get((), 0.0)) <= _FEW_UNITS * sum(abs(c) for t, c in form.items() if t != ())
        if abs(factor) >= _BIG_M and may_be_zero and all(term == () or term in self._integers for term in form):
            return {atom("group", (form,)): factor}, 0.0
        return scaled(form, factor), abs(factor) * gross if gross else 0.0

    def _function(self, node: Any, name: str | None, forms: list[Form]) -> Form:
        if name in (*SMOOTH, *STEPS, *NORMAL, "abs"):
            return call(str(name), *forms)
        if name in ("sqrt", "log10"):
            return power(forms[0], 0.5) if name == "sqrt" else scaled(call("log", *forms), 1 / math.log(10))
        for kind, operation in _OPERATIONS:
            if isinstance(node, kind):
                return _in_pairs(operation, forms)
        if isinstance(node, expr.Expr_ifExpression):
            return _selection(*forms)
        if isinstance(node, expr.InequalityExpression):
            return call("lt" if node.strict else "le", *forms)
        if isinstance(node, expr.RangedExpression):
            return times(*(call("lt" if strict else "le", *forms[i : i + 2]) for i, strict in enumerate(node.strict)))
        raise ModelError(
            f"'{self._owner.name}' uses '{node.getname()}' ({type(node).__name__}), which is not supported. "
            "Write it with arithmetic and Pyomo's own functions."
        )

    def _number(self, node: Any) -> float:
        if math.isnan(value := self._pinned[id(node)] if id(node) in self._pinned else evaluate(node)):
            raise ModelError(f"'{self._owner.name}' uses '{node}', which has no numeric value. Give it one.")
        return value


_OPERATIONS = (
    (expr.ProductExpression, "product"), (expr.DivisionExpression, "quotient"), (expr.PowExpression, "pow"),
    (MaxExpression, "max"), (MinExpression, "min"), (expr.EqualityExpression, "eq"),
)  # fmt: skip


def _in_pairs(operation: str, parts: list[Form]) -> Form:
    """A long chain would be too deep for whatever walks it."""
    half = len(parts) // 2
    return call(operation, _in_pairs(operation, parts[:half]), _in_pairs(operation, parts[half:])) if half else parts[0]


def _selection(condition: Form, then: Form, otherwise: Form) -> Form:
    """Expr_if is how Pyomo's users commonly write min, max and abs, and as those it can be proven."""
    test = next(iter(condition), None)
    if len(condition) == 1 and isinstance(test, Atom) and test.operation in ("le", "lt"):
        margin, change = plus(test.arguments[0], test.arguments[1], -1), plus(then, otherwise, -1)
        # The branches meet where the test turns if their difference is a multiple of its margin.
        for multiple in (1, -1, 2, -2):
            if change == scaled(margin, multiple):
                return call("min" if multiple > 0 else "max", then, otherwise)
    return call("if", condition, then, otherwise)
