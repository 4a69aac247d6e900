"""Replace a max, min or abs by a variable, wherever the program itself would press that variable against it."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stackelberg.models.forms import Atom, Form, atoms_in, call, plus, rewritten, scaled, variable

from .program import Draft, Program
from .ranges import sign_of

_RISING = {"max", "min", "exp"}
# Whether a variable lies above its corner or below.
_SIDES = {"max": 1, "abs": 1, "min": -1}


class Lifted(NamedTuple):
    """The `program` has the same optima. Its last variables take the values of the `corners` there."""

    program: Program
    corners: list[Form]


def lifted(given: Program) -> Lifted:
    if given.properties.plain or not (pressed := _pressed_corners(program := given.expanded)):
        return Lifted(given, [])
    draft, corners = Draft(replace(program, rows=(), equality=program.equality[:0])), list[Form]()

    def rebuilt(each: Atom, arguments: list[Form]) -> Form:
        if each not in pressed:
            return call(each.operation, *arguments, exponent=each.exponent)
        corners.append({each: 1.0})
        value = variable(draft.variable(-np.inf))
        for piece in [arguments[0], scaled(arguments[0], -1)] if each.operation == "abs" else arguments:
            draft.require(scaled(plus(piece, value, -1), _SIDES[each.operation]))
        return value

    objective, *rows = rewritten(program.forms, {}, rebuilt)
    draft.rows[:0], draft.equality[:0] = rows, program.equality.tolist()
    return Lifted(draft.finished(objective), corners)


def _pressed_corners(program: Program) -> set[Atom]:
    # For each atom: 1 if the program wants it low somewhere, and −1 if high.
    wishes, moves, corners = defaultdict[Atom, set[int]](set), program.properties.moves, set()

    def pass_down(form: Form, wish: set[int]) -> None:
        for term, coefficient in form.items():
            if isinstance(term, Atom):
                wishes[term] |= {way if coefficient > 0 else -way for way in wish}

    for form, both_ways in zip(program.forms, [False, *program.equality], strict=True):
        pass_down(form, {1, -1} if both_ways else {1})
    for each in reversed(atoms_in(program.forms)):
        operation, wish = each.operation, wishes[each]
        if moves(each) and wish == {_SIDES.get(operation)}:
            corners.add(each)
        for place, argument in enumerate(each.arguments):
            slope = int(operation in _RISING)
            is_scaled = operation == "product" or (operation == "quotient" and place == 0)
            if is_scaled and not moves.of(factor := each.arguments[1 - place]):
                slope = sign_of(factor, program.bounds)
            pass_down(argument, {slope * way for way in wish} if slope else {1, -1})
    return corners
