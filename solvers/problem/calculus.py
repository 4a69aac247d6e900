"""Derivatives of forms, as forms."""

from collections import defaultdict
from collections.abc import Callable, Sequence

from stackelberg.base import clock
from stackelberg.base.arrays import Mask
from stackelberg.models.forms import (
    Atom,
    Dependence,
    Form,
    Term,
    add_into,
    atoms_in,
    call,
    number,
    plus,
    power,
    scaled,
    times,
    variable,
)  # fmt: skip

_ONE = number(1)
# Of the argument u and the value v.
_SLOPES: dict[str, Callable[[Form, Form], Form]] = {
    "group": lambda u, v: _ONE,
    "exp": lambda u, v: v,
    "log": lambda u, v: power(u, -1),
    "sin": lambda u, v: call("cos", u),
    "cos": lambda u, v: scaled(call("sin", u), -1),
    "tan": lambda u, v: power(call("cos", u), -2),
    "asin": lambda u, v: power(plus(_ONE, power(u, 2), -1), -0.5),
    "acos": lambda u, v: scaled(power(plus(_ONE, power(u, 2), -1), -0.5), -1),
    "atan": lambda u, v: power(plus(_ONE, power(u, 2)), -1),
    "sinh": lambda u, v: call("cosh", u),
    "cosh": lambda u, v: call("sinh", u),
    "tanh": lambda u, v: plus(_ONE, power(v, 2), -1),
    "asinh": lambda u, v: power(plus(power(u, 2), _ONE), -0.5),
    "acosh": lambda u, v: power(plus(power(u, 2), _ONE, -1), -0.5),
    "atanh": lambda u, v: power(plus(_ONE, power(u, 2), -1), -1),
    "abs": lambda u, v: call("sign", u),
    "normal_cdf": lambda u, v: call("normal_pdf", u),
    "normal_pdf": lambda u, v: times(scaled(u, -1), v),
    "normal_loss": lambda u, v: plus(call("normal_cdf", u), _ONE, -1),
}


def gradient(parts: Sequence[tuple[Form, Form]], variables: Mask) -> dict[int, Form]:
    """Σ weight × ∇form over these pairs of a weight and a form, by variable. Where it is 0 there is no entry.

    The weights flow down from the top, so a shared atom is visited once. A jump has no slope.
    """
    forms = [form for _, form in parts]
    moves, flows = Dependence(forms, variables), defaultdict[Term, Form](dict)

    def pass_down(weight: Form, form: Form) -> None:
        for term, coefficient in form.items():
            if isinstance(term, tuple) and len(term) == 2:
                for j, other in (term, term[::-1]):
                    if moves((j,)):
                        add_into(flows[j,], times(weight, variable(other)), coefficient)
            elif moves(term):
                add_into(flows[term], weight, coefficient)

    for weight, form in parts:
        clock.check()
        pass_down(weight, form)
    for each in reversed(atoms_in(forms)):
        clock.check()
        for place, argument in enumerate(each.arguments if flows.get(each) else ()):
            if moves.of(argument):
                pass_down(times(flows[each], _slope(each, place)), argument)
    return {term[0]: flow for term, flow in flows.items() if isinstance(term, tuple) and flow}


def _slope(each: Atom, place: int) -> Form:
    operation, (u, *others), value = each.operation, each.arguments, Form({each: 1.0})
    if operation == "product":
        return each.arguments[1 - place]
    if operation == "quotient":
        return scaled(call("quotient", value, others[0]), -1) if place else power(others[0], -1)
    if operation == "power":
        return scaled(power(u, each.exponent - 1), each.exponent)
    if operation == "pow":
        return times(call("log", u), value) if place else times(others[0], call("pow", u, plus(others[0], _ONE, -1)))
    if operation in ("min", "max", "if"):
        is_first = u if operation == "if" else call("le", *each.arguments[:: 1 if operation == "min" else -1])
        place -= operation == "if"
        return {} if place < 0 else call("if", is_first, number(1 - place), number(place))
    return _SLOPES[operation](u, value) if operation in _SLOPES else {}
