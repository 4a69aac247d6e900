"""Forms as SCIP's expressions, written so as to stay clear of the ways in which SCIP goes wrong."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, NamedTuple

import pyscipopt as scip
from pyscipopt.scip import Term as Monomial

from stackelberg.models.forms import STEPS, Atom, Form, atoms_in
from stackelberg.solvers.problem.ranges import Bounds, is_never_negative, lowest, sign_of

from .guards import set_parameters

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": scip.exp, "log": scip.log, "abs": abs, "pow": lambda a, b: scip.exp(b * scip.log(a)),
    "sinh": lambda a: (scip.exp(a) - scip.exp(-a)) / 2, "cosh": lambda a: (scip.exp(a) + scip.exp(-a)) / 2,
    "tanh": lambda a: 1 - 2 / (scip.exp(2 * a) + 1),
}  # fmt: skip
# SCIP can lose a root of sin(u) = c to rounding, and then gives a false bound. A band of this width keeps it.
_BAND = 1e-8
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


class Expressions:
    """`is_faithful` is false once a number has appeared that SCIP would silently take for 0 or for infinity."""

    def __init__(self, model: Any, variables: list[Any], bounds: Bounds) -> None:
        self._model, self._bounds = model, bounds
        self._monomial = cache(lambda term: Monomial(*[variables[i] for i in term]))
        self._atoms, self._arguments, self._stand_ins = dict[Atom, _Part](), dict[Any, _Part](), dict[Any, _Part]()
        self.is_faithful = bool((bounds[0] < LARGEST).all() and (bounds[1] > -LARGEST).all())

    def __call__(self, form: Form) -> Any:
        sizes = [abs(c) for term, c in form.items() if term != ()] or [1.0]
        if not (min(sizes) > SMALLEST and sum(sizes) + abs(form.get((), 0)) < LARGEST):
            self.is_faithful, form = False, dict.fromkeys(form, 1.0)
        plain = {self._monomial(term): c for term, c in form.items() if type(term) is tuple}
        if len(plain) == len(form):
            return scip.Expr(plain)
        # From the innermost, so that a long recurrence needs no deep recursion.
        for each in atoms_in([{term: 1.0 for term in form if term not in self._atoms}]):
            self._atoms[each] = self._atoms.get(each) or self._of_atom(each)
        parts = [c * self._atoms[term].expression for term, c in form.items() if isinstance(term, Atom)]
        while len(parts) > 1:
            # Adding in pairs keeps a long sum from being copied at each step.
            parts = [sum(parts[i + 1 : i + 2], parts[i]) for i in range(0, len(parts), 2)]
        return scip.Expr(plain) + parts[0]

    def _argument(self, form: Form) -> _Part:
        if (key := tuple(form.items())) not in self._arguments:
            parts = [
                self._atoms[term] if isinstance(term, Atom)
                else _monomial(i for i in term if self._bounds[0][i] < 0)._replace(first=min(term, default=_NONE))
                for term in form
            ]  # fmt: skip
            first, powers = min((part.first for part in parts), default=_NONE), dict[int, int]()
            if len(form) > 1 and lowest(form, self._bounds) < 0:
                parts.append(_monomial([first])._replace(bulk=0))
            for part in parts:
                powers |= {i: max(power, powers.get(i, 0)) for i, power in part.powers.items()}
            odd = frozenset[int]().union(*(part.odd for part in parts))
            self._arguments[key] = _Part(self(form), sum(part.bulk for part in parts), powers, odd, first)
        return self._arguments[key]

    def _of_atom(self, each: Atom) -> _Part:
        operation, parts = each.operation, list(map(self._argument, each.arguments))
        if each.exponent > 2 and each.exponent % 2 == 1 and not sign_of(each.arguments[0], self._bounds):
            made = self._odd_power(each)
        elif operation in (*STEPS, "min", "max"):
            stated = self._step if operation in STEPS else self._extreme
            made = _variable(stated(1 if operation in ("max", "ceil") else -1, [part.expression for part in parts]))
        else:
            made = (self._product if operation in ("product", "quotient") else self._function)(each, [*parts])
        return made._replace(first=min(part.first for part in parts))

    def _product(self, each: Atom, parts: list[_Part]) -> _Part:
        """SCIP multiplies products out, and nothing can interrupt that. So a bulky factor becomes a variable."""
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
            parts[k] = self._stand_in(each.arguments[k])
        if powers:
            # Presolving would make a cube of x²y by putting x for y.
            set_parameters(self._model, {"presolving/donotaggr": True, "presolving/donotmultaggr": True})
        a, b = _general(parts)
        value = a * (b if each.operation == "product" else b**-1)
        return _Part(value, left.bulk * right.bulk, powers, left.odd | right.odd)

    def _function(self, each: Atom, parts: list[_Part]) -> _Part:
        parts = [self._stand_in(a) if p.bulk > _MOST_NESTED else p for a, p in zip(each.arguments, parts, strict=True)]
        operation, exponent, arguments, base = each.operation, each.exponent, _general(parts), parts[0]
        if operation == "power" and exponent != 0.5:
            powers = {i: math.ceil(abs(exponent)) * power for i, power in base.powers.items()}
            return _Part(arguments[0] ** exponent, base.bulk, powers, base.odd if exponent % 2 else frozenset())
        function = scip.sqrt if operation == "power" else _FUNCTIONS.get(operation)
        value = function(*arguments) if function else self._wave(operation, arguments[0])
        bulk = sum(part.bulk for part in parts) + (not function)
        if is_never_negative(each) or operation == "pow":
            return _Part(value, bulk)
        return _monomial([base.first])._replace(expression=value, bulk=bulk)

    def _odd_power(self, each: Atom) -> _Part:
        """SCIP 10 takes a tangent to an odd power for valid everywhere, unless the base keeps its sign."""
        base, ends = self._argument(each.arguments[0]), [-lowest(each.arguments[0], self._bounds, s) for s in (-1, 1)]
        above, below = (self._model.addVar(ub=end if end < LARGEST else None) for end in ends)
        self._model.addCons(base.expression - above + below == 0)
        self._model.addConsSOS1([above, below])
        sides = [scip.scip.buildGenExprObj(side) ** each.exponent for side in (above, below)]
        return _monomial([base.first])._replace(expression=sides[0] - sides[1], bulk=2)

    def _stand_in(self, form: Form) -> _Part:
        if (key := tuple(form.items())) not in self._stand_ins:
            self._model.addCons(self._argument(form).expression - (value := self._model.addVar(lb=None)) == 0)
            self._stand_ins[key] = _variable(value)
        return self._stand_ins[key]

    def _extreme(self, side: int, parts: list[Any]) -> Any:
        """A variable that lies on the same side of both parts, and meets one."""
        value, slacks = self._model.addVar(lb=None), [self._model.addVar() for _ in parts]
        for part, slack in zip(parts, slacks, strict=True):
            self._model.addCons(part + side * slack - value == 0)
        self._model.addConsSOS1(slacks)
        return value

    def _step(self, side: int, parts: list[Any]) -> Any:
        """At a jump it may take either value, which can only weaken a bound."""
        value, rest = self._model.addVar(lb=None, vtype="I"), self._model.addVar(ub=1)
        self._model.addCons(parts[0] + side * rest - value == 0)
        return value

    def _wave(self, operation: str, angle: Any) -> Any:
        if operation == "tan":
            return self._wave("sin", angle) / self._wave("cos", angle)
        return {"sin": scip.sin, "cos": scip.cos}[operation](angle) + self._model.addVar(lb=-_BAND, ub=_BAND)


def _variable(value: Any) -> _Part:
    """An added variable is known by a negative number."""
    return _monomial([-1 - value.getIndex()])._replace(expression=value)


def _monomial(variables: Iterable[int]) -> _Part:
    powers = Counter(variables)
    return _Part(None, 1, powers, frozenset(i for i, power in powers.items() if power % 2))


def _general(parts: list[_Part]) -> list[Any]:
    return [scip.scip.buildGenExprObj(part.expression) for part in parts]
