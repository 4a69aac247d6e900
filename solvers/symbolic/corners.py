"""Replace a max, min or abs by a variable, wherever the player itself would press that variable against it."""

from collections import defaultdict
from typing import NamedTuple

import casadi as ca

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Mask

from .forms import Forms

_RISING = {ca.OP_FMAX, ca.OP_FMIN, ca.OP_EXP}
# Whether a variable lies above its corner or below.
_SIDES = {ca.OP_FMAX: 1, ca.OP_FABS: 1, ca.OP_FMIN: -1}


class Lifted(NamedTuple):
    """`expressions` are the given ones in the new `variables`, and then the rows ≤ 0 that hold those."""

    variables: ca.SX
    expressions: ca.SX


def lifted(forms: Forms, symbols: ca.SX, own: Mask, equal: Mask, lower: Array, upper: Array) -> Lifted | None:
    """The player wants each of the forms low, or at 0 where `equal`. None if no corner can go."""
    if not (corners := _pressed_corners(forms, own, equal, lower, upper)):
        return None
    inputs, values, variables, rows = ca.vertsplit(symbols), list[ca.SX](), [], []
    for node, (operation, arguments, number) in enumerate(forms.nodes):
        clock.check()
        parts = [values[argument] for argument in arguments]
        if node in corners:
            variables.append(value := ca.SX.sym("corner"))
            pieces = [parts[0], -parts[0]] if operation == ca.OP_FABS else parts
            rows += [_SIDES[operation] * (piece - value) for piece in pieces]
        elif parts:
            value = (ca.SX.unary if len(parts) == 1 else ca.SX.binary)(operation, *parts)
        else:
            value = inputs[int(number)] if operation == ca.OP_INPUT else ca.SX(number)
        values.append(value)
    return Lifted(ca.vertcat(*variables), ca.vertcat(*(values[root] for root in forms.roots), *rows))


def _pressed_corners(forms: Forms, own: Mask, equal: Mask, lower: Array, upper: Array) -> set[int]:
    # For each node: 1 if the player wants it low somewhere, and −1 if high.
    wishes, moves, corners = defaultdict[int, set[int]](set), forms.holding(own), set()

    def pass_down(node: int, wish: set[int]) -> None:
        for term, coefficient in forms.form(node).items():
            if isinstance(term, int):
                wishes[term] |= {way if coefficient > 0 else -way for way in wish}

    for root, both_ways in zip(forms.roots, equal, strict=True):
        pass_down(root, {1, -1} if both_ways else {1})
    for node in reversed(forms.within(forms.rows)):
        (operation, arguments, _), wish = forms.nodes[node], wishes[node]
        if moves[node] and wish == {_SIDES.get(operation)}:
            corners.add(node)
        for place, argument in enumerate(arguments):
            slope = int(operation in _RISING)
            is_scaled = operation == ca.OP_MUL or (operation == ca.OP_DIV and place == 0)
            if is_scaled and not moves[factor := arguments[1 - place]]:
                slope = forms.sign(factor, lower, upper)
            pass_down(argument, {slope * way for way in wish} if slope else {1, -1})
    return corners
