"""What kind of problem each player has. It is worked out once, and decides how the check and the proof go."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from stackelberg.base.arrays import Array, Indices, Mask

from .convexity import Convexity, is_semidefinite
from .corners import lifted
from .derivatives import afford, hessian
from .expressions import can_state
from .forms import CORNERS, POWERS, STEPS, Forms, size_of
from .program import Program, chosen

LINEAR, CONVEX, NON_CONVEX, INTEGER = "linear", "convex", "non-convex", "integer"


class Pricing(NamedTuple):
    """A follower's duals, which lie at `places` in y, are `weights` times the multipliers of its rows."""

    places: Indices
    symbols: ca.SX
    weights: sparse.csr_array


@dataclass(frozen=True, eq=False)
class Statement:
    """Minimise the first of `expressions` over the `own` `symbols`, with the others ≤ 0 or, where `equality`, = 0.

    They are exact, with no corner rounded off. The symbols are x, y, and any that stand for corners.
    """

    symbols: ca.SX
    lower: Array
    upper: Array
    own: Mask
    expressions: ca.SX
    equality: Mask
    pricing: Pricing | None = None

    def only(self, rows: Mask | None = None) -> "Statement":
        """These rows, or all, with no objective and no variables of its own."""
        rows = np.ones(len(self.equality), bool) if rows is None else rows
        expressions = ca.vertcat(0, chosen(self.rows, rows))
        return replace(self, own=np.zeros_like(self.own), expressions=expressions, equality=self.equality[rows])

    @cached_property
    def variables(self) -> ca.SX:
        return chosen(self.symbols, self.own)

    @cached_property
    def forms(self) -> Forms:
        return Forms(self.symbols, self.expressions)

    @cached_property
    def objective(self) -> ca.SX:
        return self.expressions[0]

    @cached_property
    def rows(self) -> ca.SX:
        """Each of about size 1."""
        sizes = [size_of(form) for form in self.forms.rows[1:]]
        return self.expressions[1:, 0] / ca.DM(sizes) if sizes else ca.SX(0, 1)

    @cached_property
    def curved(self) -> Mask:
        """Which of the expressions are not linear in its own variables."""
        if not self.own.any():
            return np.zeros(self.expressions.numel(), bool)
        afford(self.expressions, passes=3)
        return np.array(ca.which_depends(self.expressions, self.variables, 2, True), dtype=bool)

    @cached_property
    def suits_scip(self) -> bool:
        return all(can_state(self.forms, node, self.lower, self.upper) for node in self._nodes)

    @cached_property
    def smooth(self) -> bool:
        """Every function has a derivative wherever it has a value, so that optimality conditions hold."""
        mine = self.forms.holding(self.own)
        return not any(mine[node] and self._flaws(node)[1] for node in self._nodes)

    @cached_property
    def polynomial(self) -> bool:
        """In its own variables, so that it has second derivatives everywhere."""
        forms, mine = self.forms, self.forms.holding(self.own)

        def is_product(operation: int, arguments: tuple[int, ...]) -> bool:
            exponent = forms.constant(arguments[1]) if operation in POWERS else None
            return operation in (ca.OP_MUL, ca.OP_SQ) or (exponent is not None and exponent >= 0 and not exponent % 1)

        return all(is_product(*forms.nodes[node][:2]) for node in self._nodes if mine[node])

    @cached_property
    def defined(self) -> bool:
        """Every function of its own variables has a value throughout the bounds."""
        mine = self.forms.holding(self.own)
        return not any(mine[node] and self._flaws(node)[0] for node in self._nodes)

    @cached_property
    def total(self) -> bool:
        """A fixed reply has a value at every decision of the leader at which any reply has one."""
        mine, theirs = self.forms.holding(self.own), self.forms.holding(~self.own)
        return not any(mine[node] and theirs[node] and self._flaws(node)[0] for node in self._nodes)

    @cached_property
    def convex(self) -> bool:
        shapes = list(map(Convexity(self.forms, self.own, self.lower, self.upper).of, self.forms.rows))
        limits = zip(shapes[1:], self.equality, strict=True)
        return all(shape.times(0 if equal else 1).convex for shape, equal in limits) and (
            shapes[0].convex or self._is_convex_quadratic()
        )

    @cached_property
    def without_corners(self) -> "Statement":
        """It has the same best replies."""
        found = lifted(self.forms, self.symbols, self.own, np.append(False, self.equality), self.lower, self.upper)
        if found is None:
            return self
        added, rows = (0, found.variables.numel()), found.expressions.numel() - self.expressions.numel()
        return Statement(
            ca.vertcat(self.symbols, found.variables),
            np.pad(self.lower, added, constant_values=-np.inf), np.pad(self.upper, added, constant_values=np.inf),
            np.pad(self.own, added, constant_values=True), found.expressions, np.pad(self.equality, (0, rows)),
        )  # fmt: skip

    @cached_property
    def _nodes(self) -> list[int]:
        return self.forms.within(self.forms.rows)

    def _flaws(self, node: int) -> tuple[bool, bool]:
        """Whether a node has no value somewhere within the bounds, and whether it has one without a derivative."""
        forms, (operation, arguments, _) = self.forms, self.forms.nodes[node]
        exponent = forms.constant(arguments[1]) if operation in POWERS else 0.5 if operation == ca.OP_SQRT else None
        if exponent is not None and exponent > 0 and exponent % 1:
            lowest = forms.lowest(arguments[0], self.lower, self.upper)
            return lowest < 0, lowest < 0 or (lowest == 0 and exponent < 1)
        if operation in (ca.OP_LOG, ca.OP_INV, ca.OP_DIV) or (exponent or 0) < 0:
            return not forms.lowest(arguments[operation == ca.OP_DIV], self.lower, self.upper) > 0, False
        return operation == ca.OP_TAN, operation in CORNERS | STEPS or not can_state(
            forms, node, self.lower, self.upper
        )

    def _is_convex_quadratic(self) -> bool:
        """The rules of composition miss a sum of squares less a smaller one."""
        mine = self.forms.holding(self.own)
        operations = {self.forms.nodes[node].operation for node in self.forms.within(self.forms.rows[:1]) if mine[node]}
        if not operations <= {ca.OP_SQ, ca.OP_MUL}:
            return False
        curvature = hessian(self.objective, self.variables)[0]
        return curvature.is_constant() and is_semidefinite(sparse.csr_array(ca.evalf(curvature).sparse()))


class Player:
    """A follower is classed in its own variables, and the leader in everyone's."""

    def __init__(
        self, program: Program, symbols: ca.SX, bounds: tuple[Array, Array], own: Mask, pricing: Pricing | None
    ) -> None:
        self.program = program
        exact = program.with_rounding(ca.vertcat(*program.rounded), 0)
        self.stated = Statement(symbols, *bounds, own, exact, program.equality, pricing)

    @cached_property
    def lifted(self) -> Statement:
        return self.stated if self.program.is_plain else self.stated.without_corners

    @cached_property
    def kind(self) -> str:
        """A non-convex problem is any that could not be shown to be convex."""
        if self.program.discrete.any():
            return INTEGER
        return LINEAR if self.is_linear else CONVEX if self.lifted.convex else NON_CONVEX

    @cached_property
    def is_linear(self) -> bool:
        """With or without integers."""
        return not self.lifted.curved.any() and (self.program.is_plain or self.lifted.smooth)

    @property
    def is_convex(self) -> bool:
        return self.kind in (LINEAR, CONVEX)

    @cached_property
    def continuous_part(self) -> Statement:
        """A best reply is also best with its integers held."""
        if not self.program.integer.any():
            return self.lifted
        own = self.lifted.own.copy()
        own[np.flatnonzero(own)[np.flatnonzero(self.program.integer)]] = False
        return replace(self.lifted, own=own)

    @property
    def conditions_suffice(self) -> bool:
        """Whether its KKT conditions hold at its best replies, and nowhere else."""
        return self.kind == LINEAR or (self.kind == CONVEX and self.lifted.smooth and not self.lifted.curved[1:].any())
