"""Functions of numbered variables, as sums of coefficients × terms. A form is never changed once it is made."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Mask

from .normal import NORMAL

SMOOTH = ("exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh")
CORNERS, STEPS, TESTS = {"abs", "min", "max"}, {"floor", "ceil"}, {"le", "lt", "eq"}
# A `power` has a constant exponent, which comes as its last argument here, and `pow` a variable one.
OPERATIONS: dict[str, Callable[..., Any]] = {name: getattr(np, name) for name in (*SMOOTH, *STEPS, "abs", "sign")} | {
    "group": np.positive, "product": np.multiply, "quotient": np.divide, "power": np.power, "pow": np.power,
    "min": np.minimum, "max": np.maximum, "le": np.less_equal, "lt": np.less, "eq": np.equal, "if": np.where, **NORMAL,
}  # fmt: skip
# What is left of parts that cancel is rounding, and would spoil a row's scale.
_CANCELLED = 5e-16
_MOST_MULTIPLIED = 400


class Atom:
    """A term that is no monomial. Equal atoms are one object, so that what is shared is visited once."""

    __slots__ = ("__weakref__", "arguments", "depth", "exponent", "operation")

    def __init__(self, operation: str, arguments: tuple["Form", ...], exponent: float) -> None:
        self.operation, self.arguments, self.exponent = operation, arguments, exponent
        self.depth: int = 1 + max((t.depth for form in arguments for t in form if isinstance(t, Atom)), default=0)

    def __reduce__(self) -> tuple[Any, ...]:
        return atom, (self.operation, self.arguments, self.exponent)


# () is the constant, (j,) a variable, and (i, j) with i ≤ j a product of two.
Term = tuple[int, ...] | Atom
Form = dict[Term, float]
_ATOMS: WeakValueDictionary[Any, Atom] = WeakValueDictionary()


def atom(operation: str, arguments: tuple[Form, ...], exponent: float = 0.0) -> Atom:
    key = (operation, exponent, *(tuple(form.items()) for form in arguments))
    if (found := _ATOMS.get(key)) is None:
        found = _ATOMS[key] = Atom(operation, arguments, exponent)
    return found


def number(value: float) -> Form:
    return {(): float(value)} if value else {}


def variable(j: int, coefficient: float = 1.0) -> Form:
    return {(j,): coefficient}


def weighted(columns: Iterable[int], weights: Iterable[float], constant: float = 0.0) -> Form:
    return {(int(j),): float(w) for j, w in zip(columns, weights, strict=True) if w} | number(constant)


def constant_of(form: Form) -> float | None:
    return form.get((), 0.0) if len(form) == (() in form) else None


def is_linear(form: Iterable[Term]) -> bool:
    return not has_atoms(form) and 2 not in map(len, form)  # type: ignore[arg-type]


def has_atoms(form: Iterable[Term]) -> bool:
    return Atom in map(type, form)


def add_into(total: Form, form: Form, factor: float = 1.0) -> None:
    """For a sum that is still being made."""
    for term, coefficient in form.items():
        before = total.get(term, 0.0)
        if (after := before + factor * coefficient) and not abs(after) < 2 * _CANCELLED * abs(before):
            total[term] = after
        elif before:
            del total[term]


def plus(first: Form, second: Form, factor: float = 1.0) -> Form:
    add_into(total := dict(first), second, factor)
    return total


def scaled(form: Form, factor: float) -> Form:
    return form if factor == 1 else {term: factor * c for term, c in form.items()} if factor else {}


def times(left: Form, right: Form) -> Form:
    """Sums are not multiplied out, since that loses digits where their parts are large."""
    for first, second in ((left, right), (right, left)):
        if (factor := constant_of(first)) is not None:
            return scaled(second, factor)
    (left, a), (right, b) = _unscaled(left), _unscaled(right)
    if len(left) == len(right) == 1 and is_linear(left) and is_linear(right):
        return scaled(_multiplied(left, right), a * b)
    (base, p), (other, q) = _as_power(left), _as_power(right)
    return scaled(power(base, p + q), a * b) if base == other else {atom("product", (left, right)): a * b}


def distributed(left: Form, right: Form) -> Form:
    """Their product, term by term."""
    if is_linear(left) and is_linear(right):
        return _multiplied(left, right)
    total: Form = {}
    for (a, u), (b, v) in product(left.items(), right.items()):
        add_into(total, times({a: 1.0}, {b: 1.0}), u * v)
    return total


def power(base: Form, exponent: float) -> Form:
    if constant_of(base) is not None or exponent == 0:
        return _folded("power", [constant_of(base) or 0.0, exponent])
    if exponent == 1:
        return base
    if exponent == 2 and len(base) == 1 and is_linear(base):
        return _multiplied(base, base)
    return {atom("power", (base,), float(exponent)): 1.0}


def call(operation: str, *arguments: Form, exponent: float = 0.0) -> Form:
    """With whatever is constant worked out."""
    values = [constant_of(argument) for argument in arguments]
    if operation == "power" or (operation == "pow" and values[1] is not None):
        return power(arguments[0], exponent if operation == "power" else values[1] or 0.0)
    if operation == "product":
        return times(*arguments)
    if operation == "group":
        return arguments[0]
    if None not in values:
        return _folded(operation, values)
    if operation == "if" and values[0] is not None:
        return arguments[1 if values[0] else 2]
    if operation == "quotient" and values[1] is not None:
        return scaled(arguments[0], 1 / values[1] if values[1] else math.inf)
    if operation == "quotient" and values[0] is not None:
        return scaled(power(arguments[1], -1), values[0])
    return {atom(operation, arguments): 1.0}


def atoms_in(forms: Iterable[Form]) -> list[Atom]:
    """Each comes after those inside it."""
    found, waiting = dict[Atom, None](), [t for form in filter(has_atoms, forms) for t in form if isinstance(t, Atom)]
    for each in waiting:
        if each not in found:
            found[each] = None
            waiting += [term for form in each.arguments for term in form if isinstance(term, Atom)]
    return sorted(found, key=lambda each: each.depth)


def variables_in(forms: Sequence[Form]) -> set[int]:
    inner = [argument for each in atoms_in(forms) for argument in each.arguments]
    return {j for form in (*forms, *inner) for term in form if isinstance(term, tuple) for j in term}


class Dependence:
    """Tells which parts of these forms hold any of the marked variables."""

    def __init__(self, forms: Sequence[Form], marked: Mask) -> None:
        self._marked, self._atoms = set(np.flatnonzero(marked).tolist()), set[Atom]()
        self.every_atom = atoms_in(forms)
        for each in self.every_atom:
            if any(map(self.of, each.arguments)):
                self._atoms.add(each)

    def __call__(self, term: Term) -> bool:
        return not self._marked.isdisjoint(term) if isinstance(term, tuple) else term in self._atoms

    def of(self, form: Form) -> bool:
        return any(map(self, form))

    def part(self, form: Form) -> Form:
        marked, atoms = self._marked, self._atoms
        return {t: c for t, c in form.items() if (t in atoms if isinstance(t, Atom) else not marked.isdisjoint(t))}


def depend_on(forms: Sequence[Form], marked: Mask) -> Mask:
    return np.array(list(map(Dependence(forms, marked).of, forms)), dtype=bool)


def expanded(forms: Sequence[Form]) -> list[Form]:
    """With products of linear forms multiplied out. A square stays, since that shows that it cannot be negative."""

    def rebuilt(each: Atom, arguments: list[Form]) -> Form:
        if each.operation == "product" and all(map(is_linear, arguments)):
            few, many = sorted(map(len, arguments))
            if few <= 2 or few * many <= _MOST_MULTIPLIED:
                return _multiplied(*arguments)
        return call(each.operation, *arguments, exponent=each.exponent)

    return rewritten(forms, {}, rebuilt)


def substituted(forms: Sequence[Form], values: Mapping[int, Form]) -> list[Form]:
    return rewritten(forms, values, lambda each, arguments: call(each.operation, *arguments, exponent=each.exponent))


def renumbered(forms: Sequence[Form], places: Mapping[int, int] | Sequence[int]) -> list[Form]:
    """The new numbers must be in the same order as the old."""
    if isinstance(places, Sequence) and places[-1] == len(places) - 1:
        return list(forms)
    made: dict[Term, Term] = {}

    def moved(form: Form) -> Form:
        for term in form:
            if term not in made and isinstance(term, tuple):
                made[term] = tuple([places[j] for j in term])
        return {made[term]: coefficient for term, coefficient in form.items()}

    for each in atoms_in(forms):
        made[each] = atom(each.operation, tuple(map(moved, each.arguments)), each.exponent)
    return list(map(moved, forms))


def rewritten(
    forms: Sequence[Form], values: Mapping[int, Form], rebuilt: Callable[[Atom, list[Form]], Form]
) -> list[Form]:
    """With `values` for some variables, and each atom `rebuilt` from its new arguments."""
    if not ((atoms := atoms_in(forms)) or values):
        return list(forms)
    made: dict[Term, Form] = {(j,): form for j, form in values.items()}

    def new(form: Form) -> Form:
        if not values and not has_atoms(form):
            return form
        total: Form = {}
        for term, coefficient in form.items():
            if term not in made and isinstance(term, tuple):
                factors = [values.get(j, variable(j)) for j in term]
                made[term] = times(*factors) if len(term) == 2 else {term: 1.0}
            add_into(total, made[term], coefficient)
        return total

    for each in atoms:
        clock.check()
        made[each] = rebuilt(each, list(map(new, each.arguments)))
    return list(map(new, forms))


def size_of(form: Form) -> float:
    """The middle of the coefficients' sizes, as a power of two, so that dividing by it loses nothing."""
    if not sum(sizes := _sizes(form)) < math.inf:
        sizes = [size for size in sizes if size < math.inf]
    return 2.0 ** round((math.log2(min(sizes)) + math.log2(max(sizes))) / 2) if sizes else 1.0


def spread_of(form: Form) -> float:
    """Its largest coefficient over its smallest."""
    return max(sizes) / min(sizes) if (sizes := _sizes(form)) else 1.0


def normalised(form: Form) -> Form:
    return scaled(form, 1 / size_of(form))


def without_constant(form: Form) -> Form:
    if () in form:
        (form := dict(form)).pop(())
    return form


def _sizes(form: Form) -> list[float]:
    return [*map(abs, without_constant(form).values())]


def _multiplied(left: Form, right: Form) -> Form:
    total: Form = {}
    for a, u in left.items():
        assert isinstance(a, tuple)
        add_into(total, {tuple(sorted(a + b)): v for b, v in right.items() if isinstance(b, tuple)}, u)
    return total


def _unscaled(form: Form) -> tuple[Form, float]:
    return (form, 1.0) if len(form) > 1 else (dict.fromkeys(form, 1.0), next(iter(form.values())))


def _as_power(form: Form) -> tuple[Form, float]:
    """Of a sum, or of one term without a coefficient."""
    term = next(iter(form)) if len(form) == 1 else ()
    if isinstance(term, Atom) and term.operation == "power" and term.exponent > 0 and not term.exponent % 1:
        return term.arguments[0], term.exponent
    return (variable(term[0]), 2) if isinstance(term, tuple) and len(term) == 2 and term[0] == term[1] else (form, 1)


@np.errstate(all="ignore")
def _folded(operation: str, values: Sequence[Any]) -> Form:
    return number(float(OPERATIONS[operation](*map(np.float64, values))))
