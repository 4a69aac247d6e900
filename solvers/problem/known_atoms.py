"""Functions whose shape is known as a whole, though the rules of composition cannot show it."""

from collections.abc import Callable
from typing import NamedTuple, cast

from stackelberg.models.forms import Atom, Dependence, Form, Term, distributed, has_atoms, is_linear, scaled

from .ranges import Bounds, lowest

_ROUNDING = 1e-12
# A product, as its factors with their exponents.
_Factors = list[tuple[Form, float]]


class Shape(NamedTuple):
    """What has been shown. An affine form is both."""

    convex: bool = False
    concave: bool = False

    def times(self, factor: float) -> "Shape":
        """A factor of 0 stands for one of unknown sign."""
        if factor == 0:
            return Shape(all(self), all(self))
        return self if factor > 0 else Shape(self.concave, self.convex)


class KnownAtoms:
    """`shape` gives that of a form whose atoms have been seen."""

    def __init__(self, shape: Callable[[Form], Shape], moves: Dependence, bounds: Bounds) -> None:
        self._shape, self._moves, self._bounds = shape, moves, bounds

    def shape_of(self, each: Atom) -> Shape:
        if each.operation == "log":
            return Shape(convex=self._is_sum_of_exponentials(each.arguments[0]))
        if each.operation == "power" and 0 < each.exponent < 1 and self._is_norm(each.arguments[0], 1 / each.exponent):
            return Shape(convex=True)
        if each.operation not in ("product", "quotient", "power"):
            return Shape()
        sign, factors = self._factors({each: 1.0}, 1.0)
        if self._is_entropy(factors) or self._is_rising_in_one(factors):
            return Shape(convex=True).times(sign)
        return self._of_powers(factors).times(sign)

    def _is_sum_of_exponentials(self, form: Form) -> bool:
        moving = self._moves.part(form)
        return lowest({t: c for t, c in form.items() if t not in moving}, self._bounds) >= 0 and all(
            isinstance(t, Atom) and t.operation == "exp" and c > 0 and self._shape(t.arguments[0]).convex
            for t, c in moving.items()
        )

    def _is_norm(self, form: Form, degree: float) -> bool:
        """A sum of such powers of affine parts, or else a semidefinite quadratic form, and what is never negative."""
        moving = self._moves.part(form)
        if lowest({t: c for t, c in form.items() if t not in moving}, self._bounds) < 0:
            return False
        products: Form = {
            t: c
            for t, c in moving.items()
            if isinstance(t, tuple) and len(t) == 2 and all(self._moves((j,)) for j in t)
        }
        if products and not (abs(degree - 2) < _ROUNDING and self._shape(products).convex):
            return False
        return all(c > 0 and self._is_size_to(t, degree) for t, c in moving.items() if t not in products)

    def _is_size_to(self, term: Term, degree: float) -> bool:
        if not (
            isinstance(term, Atom) and term.operation == "power" and abs(term.exponent - degree) < _ROUNDING * degree
        ):
            return False
        shape, never_negative = self._shape(term.arguments[0]), lowest(term.arguments[0], self._bounds) >= 0
        return (all(shape) and term.exponent % 2 == 0) or (shape.convex and never_negative)

    def _factors(self, form: Form, exponent: float) -> tuple[int, _Factors]:
        """Those that move, and the sign of the rest. That is 0 if it is not known, or if a power cannot be split."""
        if not self._moves.of(form):
            return next(
                (s for s in (1, -1) if lowest(form, self._bounds, s) >= 0 and (s > 0 or abs(exponent) == 1)), 0
            ), []
        (term, coefficient), *others = form.items()
        if others and (pair := _linear_factors(form)) and all(lowest(part, self._bounds) >= 0 for part in pair):
            return 1, [(part, exponent) for part in pair if self._moves.of(part)]
        if others or (coefficient < 0 and abs(exponent) != 1):
            return 1, [(form, exponent)]
        if isinstance(term, tuple):
            parts: _Factors = [({(j,): 1.0}, 1.0) for j in term] if len(term) == 2 else []
            parts = [(parts[0][0], 2.0)] if parts and term[0] == term[1] else parts
        elif term.operation == "power":
            parts = [(term.arguments[0], term.exponent)]
        else:
            is_split = term.operation in ("product", "quotient")
            parts = (
                list(zip(term.arguments, (1.0, 1.0 if term.operation == "product" else -1.0), strict=True))
                if is_split
                else []
            )
        # The root of a product is the product of the roots only where no factor is negative.
        if not parts or (exponent % 1 and any(lowest(part, self._bounds) < 0 for part, _ in parts)):
            return (1 if coefficient > 0 else -1), [({term: 1.0}, exponent)]
        sign, factors = 1 if coefficient > 0 else -1, _Factors()
        for part, power in parts:
            own, found = self._factors(part, exponent * power)
            sign, factors = sign * own, factors + found
        return sign, factors

    def _is_entropy(self, factors: _Factors) -> bool:
        """u log(u/v), for an affine u and a concave v."""
        if len(factors) != 2 or any(power != 1 for _, power in factors):
            return False
        for (size, _), (other, _) in (factors, factors[::-1]):
            (term, *more) = other
            if more or not (isinstance(term, Atom) and term.operation == "log" and all(self._shape(size))):
                continue
            sign, inside = self._factors(term.arguments[0], 1.0)
            above, below = ([form for form, power in inside if power == way] for way in (1, -1))
            is_ratio = sign > 0 and len(above) == 1 and len(below) == len(inside) - 1 <= 1
            is_positive = all(lowest(form, self._bounds) >= 0 and self._shape(form).concave for form in below)
            if is_ratio and is_positive and _is_positive_multiple(above[0], size):
                return True
        return False

    def _of_powers(self, factors: _Factors) -> Shape:
        """A geometric mean of concave parts, or a power of a convex part over such a mean, such as y²/z."""
        shapes = [self._shape(form) for form, _ in factors]
        signed = [lowest(form, self._bounds) >= 0 for form, _ in factors]
        rising = [i for i, (_, power) in enumerate(factors) if power > 0]
        total, is_mean = (
            sum(power for _, power in factors),
            [s.concave and ok for s, ok in zip(shapes, signed, strict=True)],
        )
        if len(rising) == len(factors) and total <= 1 + _ROUNDING and all(is_mean):
            return Shape(concave=True)
        if len(rising) > 1 or not all(ok for i, ok in enumerate(is_mean) if i not in rising):
            return Shape()
        sizes = ((shapes[i].convex and signed[i]) or (all(shapes[i]) and factors[i][1] % 2 == 0) for i in rising)
        return Shape(convex=not rising or (total >= 1 - _ROUNDING and all(sizes)))

    def _is_rising_in_one(self, factors: _Factors) -> bool:
        """Factors that are convex, never negative and rising in one and the same variable, as in flow × travel time."""
        variables = set[Term]()

        def rises(form: Form, power: float = 1.0) -> bool:
            if power < 1 or lowest(form, self._bounds) < 0:
                return False
            for term, coefficient in self._moves.part(form).items():
                if is_linear([term]):
                    variables.add(term)
                    sign, inner = 1, _Factors()
                elif isinstance(term, Atom) and term.operation == "exp":
                    sign, inner = 1, [(term.arguments[0], 1.0)]
                elif (sign_and_inner := self._factors({term: 1.0}, 1.0))[1] == [({term: 1.0}, 1.0)]:
                    return False
                else:
                    sign, inner = sign_and_inner
                if coefficient * sign <= 0 or not all(rises(*factor) for factor in inner):
                    return False
            return True

        return all(rises(*factor) for factor in factors) and len(variables) == 1


def _linear_factors(form: Form) -> tuple[Form, Form] | None:
    """Two sums with no variable in common, of which it is the product."""
    pivot = next((t for t in form if isinstance(t, tuple) and len(t) == 2 and t[0] != t[1]), None)
    if pivot is None or has_atoms(form):
        return None
    terms = cast(dict[tuple[int, ...], float], form)
    left, right = (Form({t[: t.index(j)] + t[t.index(j) + 1 :]: c for t, c in terms.items() if j in t}) for j in pivot)
    right = scaled(right, 1 / form[pivot])
    return (left, right) if _is_positive_multiple(distributed(left, right), form) else None


def _is_positive_multiple(form: Form, other: Form) -> bool:
    first = next(iter(other))
    ratio = form.get(first, 0.0) / other[first]
    wanted = scaled(other, ratio)
    return (
        ratio > 0
        and form.keys() == other.keys()
        and all(abs(c - wanted[t]) <= _ROUNDING * abs(c) for t, c in form.items())
    )
