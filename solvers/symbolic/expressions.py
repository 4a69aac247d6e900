"""Forms as SCIP's expressions, written so as to stay clear of the ways in which SCIP goes wrong."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import casadi as ca
import pyscipopt as scip
from pyscipopt.scip import Term as Monomial

from stackelberg.base.arrays import Array

from .forms import POWERS, STEPS, Form, Forms

_FUNCTIONS: dict[int, Callable[..., Any]] = {
    ca.OP_MUL: lambda a, b: a * b,
    ca.OP_DIV: lambda a, b: a * b**-1,
    ca.OP_INV: lambda a: a**-1,
    ca.OP_SQ: lambda a: a**2,
    ca.OP_SQRT: scip.sqrt,
    ca.OP_EXP: scip.exp,
    ca.OP_LOG: scip.log,
    ca.OP_SINH: lambda a: (scip.exp(a) - scip.exp(-a)) / 2,
    ca.OP_COSH: lambda a: (scip.exp(a) + scip.exp(-a)) / 2,
    ca.OP_TANH: lambda a: 1 - 2 / (scip.exp(2 * a) + 1),
    ca.OP_FABS: abs,
}
_WAVES = {ca.OP_SIN, ca.OP_COS, ca.OP_TAN}
# SCIP can lose a root of sin(u) = c to rounding, and then gives a false bound. A band of this width keeps it.
_BAND = 1e-8
_EXTREMES = {ca.OP_FMAX: 1, ca.OP_FMIN: -1}
_NEVER_NEGATIVE = {ca.OP_SQRT, ca.OP_EXP, ca.OP_FABS, ca.OP_COSH}
SMALLEST, LARGEST = 1e-9, 1e15
# The terms that a product, and any other function, may hold once it is written out.
_MOST_MULTIPLIED, _MOST_NESTED = 200, 2000
_NONE = 2**62


class _Part(NamedTuple):
    """`bulk` counts its terms once products are multiplied out.

    `powers` has the highest power of each variable in a factor that may be negative, and `odd` those that may be odd.
    A sum or a function that may be negative counts as its `first` variable, which equal factors share.
    """

    expression: Any
    bulk: int = 1
    powers: dict[int, int] = {}  # noqa: RUF012  (never changed)
    odd: frozenset[int] = frozenset()
    first: int = _NONE


def can_state(forms: Forms, node: int, lower: Array, upper: Array) -> bool:
    operation, arguments, _ = forms.nodes[node]
    if operation in POWERS:
        return forms.constant(arguments[1]) is not None or forms.lowest(arguments[0], lower, upper) > 0
    return operation in {*_FUNCTIONS, *_EXTREMES, *STEPS, *_WAVES}


class Expressions:
    """`is_faithful` is false once a number has appeared that SCIP would silently take for 0 or for infinity."""

    def __init__(self, model: Any, variables: list[Any], lower: Array, upper: Array) -> None:
        self._model, self._variables, self._bounds = model, variables, (lower, upper)
        self._nodes: dict[tuple[Forms, int], _Part] = {}
        self._arguments: dict[tuple[Forms, int], _Part] = {}
        self._stand_ins: dict[tuple[Forms, int], _Part] = {}
        self.is_faithful = True

    def __call__(self, forms: Forms, form: Form) -> Any:
        # From the innermost, so that a long recurrence needs no deep recursion.
        for at in forms.within([form]):
            self._node(forms, at)
        return self._sum(forms, form)

    def _sum(self, forms: Forms, form: Form) -> Any:
        if not all((term == () or abs(c) > SMALLEST) and abs(c) < LARGEST for term, c in form.items()):
            self.is_faithful, form = False, dict.fromkeys(form, 1.0)
        products = {Monomial(*(self._variables[i] for i in t)): c for t, c in form.items() if isinstance(t, tuple)}
        nodes = [c * self._node(forms, term).expression for term, c in form.items() if isinstance(term, int)]
        while len(nodes) > 1:
            # Adding in pairs keeps a long sum from being copied at each step.
            nodes = [sum(nodes[i + 1 : i + 2], nodes[i]) for i in range(0, len(nodes), 2)]
        return sum(nodes, scip.Expr(products))

    def _argument(self, forms: Forms, at: int) -> _Part:
        if (forms, at) not in self._arguments:
            form, (lower, upper) = forms.form(at), self._bounds
            parts = [
                self._node(forms, term) if isinstance(term, int)
                else _monomial(i for i in term if lower[i] < 0)._replace(first=min(term, default=_NONE))
                for term in form
            ]  # fmt: skip
            first = min((part.first for part in parts), default=_NONE)
            if len(form) > 1 and forms.lowest(at, lower, upper) < 0:
                parts.append(_monomial([first])._replace(bulk=0))
            powers: dict[int, int] = {}
            for part in parts:
                powers |= {i: max(power, powers.get(i, 0)) for i, power in part.powers.items()}
            odd = frozenset[int]().union(*(part.odd for part in parts))
            self._arguments[forms, at] = _Part(
                self._sum(forms, form), sum(part.bulk for part in parts), powers, odd, first
            )
        return self._arguments[forms, at]

    def _node(self, forms: Forms, at: int) -> _Part:
        if (forms, at) not in self._nodes:
            operation, arguments, _ = forms.nodes[at]
            base, exponent = _as_power(forms, at)
            if exponent > 2 and exponent % 2 == 1 and not forms.sign(base, *self._bounds):
                made = self._odd_power(forms, base, exponent)
            elif operation in _EXTREMES or operation in STEPS:
                parts = [self._argument(forms, argument).expression for argument in arguments]
                made = self._variable((self._step if operation in STEPS else self._extreme)(operation, parts))
            else:
                made = (self._product if operation in (ca.OP_MUL, ca.OP_DIV) else self._function)(forms, at)
            self._nodes[forms, at] = made._replace(first=min(self._argument(forms, a).first for a in arguments))
        return self._nodes[forms, at]

    def _product(self, forms: Forms, at: int) -> _Part:
        """SCIP multiplies products out, and nothing can interrupt that. So a bulky factor becomes a variable."""
        operation, arguments, _ = forms.nodes[at]
        parts = [self._argument(forms, argument) for argument in arguments]
        while True:
            left, right = parts
            powers = {i: left.powers.get(i, 0) + right.powers.get(i, 0) for i in left.powers | right.powers}
            if left.bulk * right.bulk > _MOST_MULTIPLIED:
                k = right.bulk > left.bulk
            elif cubed := [i for i in left.odd | right.odd if powers[i] > 2]:
                # See _odd_power.
                k = right.powers.get(cubed[0], 0) > left.powers.get(cubed[0], 0)
            else:
                break
            parts[k] = self._stand_in(forms, arguments[k])
        if powers:
            # Presolving would make a cube of x²y by putting x for y.
            self._model.setParams({"presolving/donotaggr": True, "presolving/donotmultaggr": True})
        expression = _FUNCTIONS[operation](*_general(parts))
        return _Part(expression, left.bulk * right.bulk, powers, left.odd | right.odd)

    def _function(self, forms: Forms, at: int) -> _Part:
        operation, arguments, _ = forms.nodes[at]
        parts = [self._argument(forms, argument) for argument in arguments]
        parts = [
            self._stand_in(forms, a) if p.bulk > _MOST_NESTED else p for a, p in zip(arguments, parts, strict=True)
        ]
        (first, *rest), bulk = _general(parts), sum(part.bulk for part in parts) + (operation in _WAVES)
        if operation in POWERS and (exponent := forms.constant(arguments[1])) is not None:
            return self._power(parts[0], exponent)
        if operation in POWERS:
            return _Part(scip.exp(rest[0] * scip.log(first)), bulk)
        if operation == ca.OP_SQ:
            return self._power(parts[0], 2)
        value = self._wave(operation, first) if operation in _WAVES else _FUNCTIONS[operation](first)
        if operation in _NEVER_NEGATIVE:
            return _Part(value, bulk)
        # It may be negative even where its argument is not.
        return _monomial([parts[0].first])._replace(expression=value, bulk=bulk)

    def _odd_power(self, forms: Forms, at: int, exponent: float) -> _Part:
        """SCIP 10 takes a tangent to an odd power for valid everywhere, unless the base keeps its sign."""
        base, ends = self._argument(forms, at), [-forms.lowest(at, *self._bounds, sign) for sign in (-1, 1)]
        above, below = (self._model.addVar(ub=end if end < LARGEST else None) for end in ends)
        self._model.addCons(base.expression - above + below == 0)
        self._model.addConsSOS1([above, below])
        sides = [scip.scip.buildGenExprObj(side) ** exponent for side in (above, below)]
        return _monomial([base.first])._replace(expression=sides[0] - sides[1], bulk=2)

    def _power(self, base: _Part, exponent: float) -> _Part:
        (first,) = _general([base])
        powers = {i: math.ceil(abs(exponent)) * power for i, power in base.powers.items()}
        return _Part(first**exponent, base.bulk, powers, base.odd if exponent % 2 else frozenset())

    def _stand_in(self, forms: Forms, at: int) -> _Part:
        if (forms, at) not in self._stand_ins:
            self._stand_ins[forms, at] = self._equal_to(self._argument(forms, at).expression)
        return self._stand_ins[forms, at]

    def _equal_to(self, expression: Any) -> _Part:
        self._model.addCons(expression - (value := self._model.addVar(lb=None)) == 0)
        return self._variable(value)

    def _variable(self, value: Any) -> _Part:
        """An added variable is known by a negative number."""
        return _monomial([-1 - value.getIndex()])._replace(expression=value)

    def _extreme(self, operation: int, parts: list[Any]) -> Any:
        """A variable that lies on the same side of both parts, and meets one."""
        value, slacks = self._model.addVar(lb=None), [self._model.addVar() for _ in parts]
        for part, slack in zip(parts, slacks, strict=True):
            self._model.addCons(part + _EXTREMES[operation] * slack - value == 0)
        self._model.addConsSOS1(slacks)
        return value

    def _step(self, operation: int, parts: list[Any]) -> Any:
        """At a jump it may take either value, which can only weaken a bound."""
        value, rest = self._model.addVar(lb=None, vtype="I"), self._model.addVar(ub=1)
        self._model.addCons(parts[0] + (-1 if operation == ca.OP_FLOOR else 1) * rest - value == 0)
        return value

    def _wave(self, operation: int, angle: Any) -> Any:
        if operation == ca.OP_TAN:
            return self._wave(ca.OP_SIN, angle) / self._wave(ca.OP_COS, angle)
        return (scip.sin if operation == ca.OP_SIN else scip.cos)(angle) + self._model.addVar(lb=-_BAND, ub=_BAND)


def _as_power(forms: Forms, at: int) -> tuple[int, float]:
    """CasADi writes a whole power as squares and products."""
    operation, arguments, _ = forms.nodes[at]
    if operation in POWERS:
        return arguments[0], forms.constant(arguments[1]) or 1
    if operation == ca.OP_MUL:
        for base, other in (arguments, arguments[::-1]):
            if exponent := _exponent(forms, other, base):
                return base, exponent + 1
    return at, 1


def _exponent(forms: Forms, at: int, base: int) -> int:
    """0 if the node is no such power of the base."""
    operation, arguments, _ = forms.nodes[at]
    if at == base:
        return 1
    if operation == ca.OP_SQ:
        return 2 * _exponent(forms, arguments[0], base)
    if operation == ca.OP_MUL and base in arguments:
        return (rest := _exponent(forms, sum(arguments) - base, base)) and rest + 1
    return 0


def _monomial(variables: Iterable[int]) -> _Part:
    powers = Counter(variables)
    return _Part(None, 1, powers, frozenset(i for i, power in powers.items() if power % 2))


def _general(parts: list[_Part]) -> list[Any]:
    return [scip.scip.buildGenExprObj(part.expression) for part in parts]
