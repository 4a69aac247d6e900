"""Show that an expression is convex in some of its variables, by the rules of composition."""

from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Mask

from .forms import POWERS, Form, Forms

_LARGEST_BLOCK = 1000
_EXPONENTS = {ca.OP_SQ: 2.0, ca.OP_SQRT: 0.5, ca.OP_INV: -1.0}


class Shape(NamedTuple):
    """What has been shown. An affine expression is both."""

    convex: bool = False
    concave: bool = False

    def times(self, factor: float) -> "Shape":
        """A factor of 0 stands for one of unknown sign."""
        if factor == 0:
            return Shape(all(self), all(self))
        return self if factor > 0 else Shape(self.concave, self.convex)


class Convexity:
    """In the `own` variables, wherever all lie within their bounds."""

    def __init__(self, forms: Forms, own: Mask, lower: Array, upper: Array) -> None:
        self._forms, self._own, self._bounds = forms, own, (lower, upper)
        self._moves, self._shapes = forms.holding(own), dict[int, Shape]()
        for node in forms.within(forms.rows):
            clock.check()
            self._shapes[node] = self._of_node(node) if self._moves[node] else Shape(True, True)

    def of(self, form: Form) -> Shape:
        parts = [self._shapes[term].times(value) for term, value in form.items() if isinstance(term, int)]
        squares = {t: c for t, c in form.items() if isinstance(t, tuple) and len(t) == 2 and self._own[[*t]].all()}
        if squares:
            names, places = np.unique(list(squares), return_inverse=True)
            half = sparse.csr_array((list(squares.values()), tuple(places.reshape(-1, 2).T)), shape=(len(names),) * 2)
            parts.append(Shape(is_semidefinite(half + half.T), is_semidefinite(-half - half.T)))
        return Shape(all(part.convex for part in parts), all(part.concave for part in parts))

    def _of_node(self, node: int) -> Shape:
        forms, (operation, arguments, _) = self._forms, self._forms.nodes[node]
        shapes = [self.of(forms.form(argument)) for argument in arguments]
        signs = [forms.sign(argument, *self._bounds) for argument in arguments]
        still = [not self._moves[argument] for argument in arguments]
        if operation in (ca.OP_EXP, ca.OP_FMAX):
            return Shape(convex=all(shape.convex for shape in shapes))
        if operation in (ca.OP_LOG, ca.OP_FMIN):
            return Shape(concave=all(shape.concave for shape in shapes))
        if operation == ca.OP_FABS:
            return Shape(convex=shapes[0].times(signs[0]).convex)
        if operation in (ca.OP_MUL, ca.OP_DIV) and still[1]:
            return shapes[0].times(signs[1])
        if operation in (ca.OP_MUL, ca.OP_DIV) and still[0]:
            return (shapes[1] if operation == ca.OP_MUL else _power(shapes[1], signs[1], -1)).times(signs[0])
        exponent = forms.constant(arguments[1]) if operation in POWERS else _EXPONENTS.get(operation)
        return Shape() if exponent is None else _power(shapes[0], signs[0], exponent)


def _power(base: Shape, sign: int, exponent: float) -> Shape:
    if exponent > 0 and exponent % 2 == 0:
        return Shape(convex=base.times(sign).convex)
    # A fractional power has no value below 0, and that leaves a convex domain if its base is concave.
    if not (sign > 0 or (exponent % 1 and base.concave)):
        return Shape()
    if 0 < exponent < 1:
        return Shape(concave=base.concave)
    return Shape(convex=base.convex if exponent >= 1 else base.concave)


def is_semidefinite(matrix: sparse.csr_array) -> bool:
    _, blocks = connected_components(matrix, directed=False)
    counts = np.bincount(blocks)
    if matrix.diagonal().min() < 0 or counts.max() > _LARGEST_BLOCK:
        return False
    for members in np.split(np.argsort(blocks, kind="stable"), np.cumsum(counts)[:-1]):
        if len(members) > 1:
            block = matrix[members][:, members].toarray()
            # On a unit diagonal, a variable's units cannot hide a negative curvature.
            scale = 1 / np.sqrt(block.diagonal().clip(1e-300))
            if not np.linalg.eigvalsh((block * scale * scale[:, None]).clip(-2, 2))[0] >= -1e-13:
                return False
    return True
