"""Show that a form is convex in some of its variables, by the rules of composition."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Mask
from stackelberg.models.forms import Atom, Dependence, Form, atoms_in

from .known_atoms import KnownAtoms, Shape
from .matrices import dense
from .ranges import Bounds, sign_of

_SMALL_BLOCK, _LARGEST_BLOCK = 30, 1000
# What rounding leaves of an eigenvalue of 0, on a unit diagonal.
_ROUNDING = 1e-13


class Convexity:
    """In the `own` variables, wherever all lie within their bounds."""

    def __init__(self, forms: Sequence[Form], own: Mask, bounds: Bounds) -> None:
        self._own, self._bounds = own, bounds
        self._moves, self._shapes = Dependence(forms, own), dict[Atom, Shape]()
        self._known = KnownAtoms(self.of, self._moves, bounds)
        for each in atoms_in(forms):
            clock.check()
            shape = self._of_atom(each) if self._moves(each) else Shape(True, True)
            self._shapes[each] = shape if any(shape) else self._known.shape_of(each)

    def of(self, form: Form) -> Shape:
        parts, own = [self._shapes[t].times(value) for t, value in form.items() if isinstance(t, Atom)], self._own
        squares = {t: c for t, c in form.items() if isinstance(t, tuple) and len(t) == 2 and own[t[0]] and own[t[1]]}
        if squares and all(i == j for i, j in squares):
            parts.append(Shape(min(squares.values()) > 0, max(squares.values()) < 0))
        elif squares:
            names, places = np.unique(list(squares), return_inverse=True)
            half = sparse.csr_array((list(squares.values()), tuple(places.reshape(-1, 2).T)), shape=(len(names),) * 2)
            parts.append(Shape(is_semidefinite(half + half.T), is_semidefinite(-half - half.T)))
        return Shape(all(part.convex for part in parts), all(part.concave for part in parts))

    def _of_atom(self, each: Atom) -> Shape:
        operation, shapes = each.operation, list(map(self.of, each.arguments))
        signs = [sign_of(argument, self._bounds) for argument in each.arguments]
        still = [not self._moves.of(argument) for argument in each.arguments]
        if operation in ("exp", "max"):
            return Shape(convex=all(shape.convex for shape in shapes))
        if operation in ("log", "min"):
            return Shape(concave=all(shape.concave for shape in shapes))
        if operation == "normal_loss":
            return Shape(convex=shapes[0].concave)
        if operation == "abs":
            return Shape(convex=shapes[0].times(signs[0]).convex)
        if operation in ("product", "quotient") and still[1]:
            return shapes[0].times(signs[1])
        if operation in ("product", "quotient") and still[0]:
            return (shapes[1] if operation == "product" else _power(shapes[1], signs[1], -1)).times(signs[0])
        return _power(shapes[0], signs[0], each.exponent) if operation == "power" else Shape()


def _power(base: Shape, sign: int, exponent: float) -> Shape:
    if exponent > 0 and exponent % 2 == 0:
        return Shape(convex=base.times(sign).convex)
    # A fractional power has no value below 0, and that leaves a convex domain if its base is concave.
    if not (sign > 0 or (exponent % 1 and base.concave)):
        return Shape()
    if 0 < exponent < 1:
        return Shape(concave=base.concave)
    return Shape(convex=base.convex if exponent >= 1 else base.concave)


def is_semidefinite(matrix: Any) -> bool:
    if matrix.diagonal().min() < 0:
        return False
    if matrix.shape[0] <= _SMALL_BLOCK:
        return _has_no_downward_curve(dense(matrix))
    _, blocks = connected_components(matrix := sparse.csr_array(matrix), directed=False)
    counts = np.bincount(blocks)
    groups = (members for members in np.split(np.argsort(blocks, kind="stable"), np.cumsum(counts)[:-1]))
    parts = (matrix[members][:, members].toarray() for members in groups if len(members) > 1)
    return counts.max() <= _LARGEST_BLOCK and all(map(_has_no_downward_curve, parts))


@np.errstate(over="ignore")
def _has_no_downward_curve(block: Array) -> bool:
    # On a unit diagonal, a variable's units cannot hide a negative curvature.
    scale = 1 / np.sqrt(block.diagonal().clip(1e-300))
    return bool(np.linalg.eigvalsh((block * scale * scale[:, None]).clip(-2, 2))[0] >= -_ROUNDING)
