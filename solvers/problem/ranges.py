"""What is easy to see of a form's values, from the bounds of its variables."""

import math
from typing import cast

from stackelberg.base.arrays import Array
from stackelberg.models.forms import Atom, Form

Bounds = tuple[Array, Array]
# Deeper atoms share their parts, and would be looked at again and again.
_DEEPEST = 6


def lowest(form: Form, bounds: Bounds, factor: int = 1) -> float:
    """A lower limit on a multiple of the form."""
    total, (lower, upper) = 0.0, bounds
    for term, value in form.items():
        coefficient = factor * value
        if isinstance(term, Atom):
            total += 0.0 if coefficient > 0 and _is_never_negative_within(term, bounds) else -math.inf
        elif len(term) == 2:
            total += 0.0 if coefficient > 0 and (term[0] == term[1] or lower[[*term]].min() >= 0) else -math.inf
        else:
            total += coefficient * ((lower if coefficient > 0 else upper)[term[0]] if term else 1)
    return total


def sign_of(form: Form, bounds: Bounds) -> int:
    """1 if it is never negative, −1 if it is never positive, and 0 if neither is seen."""
    return next((sign for sign in (1, -1) if lowest(form, bounds, sign) >= 0), 0)


def _is_never_negative_within(each: Atom, bounds: Bounds) -> bool:
    keeps_sign = each.operation in ("power", "product", "quotient") and each.depth <= _DEEPEST
    return is_never_negative(each) or (keeps_sign and all(lowest(part, bounds) >= 0 for part in each.arguments))


def is_never_negative(each: Atom) -> bool:
    return each.exponent % 2 != 1 if each.operation == "power" else each.operation in ("exp", "abs", "cosh")


def lowest_in_box(form: Form, bounds: Bounds) -> float:
    """As `lowest`, with each product at the worst corner of its variables' bounds."""
    products: Form = {t: c for t, c in form.items() if isinstance(t, tuple) and len(t) == 2 and t[0] != t[1]}
    total = lowest({term: c for term, c in form.items() if term not in products}, bounds)
    for term, coefficient in products.items():
        first, second = ([float(end[j]) for end in bounds] for j in cast(tuple, term))
        total += min(coefficient * a * b if a and b else 0.0 for a in first for b in second)
    return total
