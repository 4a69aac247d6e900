"""What is easy to see of a form's values, from the bounds of its variables."""

import math

from stackelberg.base.arrays import Array
from stackelberg.models.forms import Atom, Form

Bounds = tuple[Array, Array]


def lowest(form: Form, bounds: Bounds, factor: int = 1) -> float:
    """A lower limit on a multiple of the form."""
    total, (lower, upper) = 0.0, bounds
    for term, value in form.items():
        coefficient = factor * value
        if isinstance(term, Atom):
            total += 0.0 if coefficient > 0 and is_never_negative(term) else -math.inf
        elif len(term) == 2:
            total += 0.0 if coefficient > 0 and (term[0] == term[1] or lower[[*term]].min() >= 0) else -math.inf
        else:
            total += coefficient * ((lower if coefficient > 0 else upper)[term[0]] if term else 1)
    return total


def sign_of(form: Form, bounds: Bounds) -> int:
    """1 if it is never negative, −1 if it is never positive, and 0 if neither is seen."""
    return next((sign for sign in (1, -1) if lowest(form, bounds, sign) >= 0), 0)


def is_never_negative(each: Atom) -> bool:
    return each.exponent % 2 != 1 if each.operation == "power" else each.operation in ("exp", "abs", "cosh")
