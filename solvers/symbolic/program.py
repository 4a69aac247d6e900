"""One player's problem in the standard form: minimise subject to rows ≤ 0 or = 0."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from stackelberg.base.arrays import Array, Mask
from stackelberg.models.rows import Relation
from stackelberg.models.structure import Level

from .batch import Batch
from .derivatives import hessian, jacobian, substitute

FINAL_ROUNDING = 1e-9
# With more variables, compiling for speed takes longer than it saves.
_LARGE = 1000


@dataclass(frozen=True, eq=False)
class Goal:
    """The user's objective is sign × unit × the program's, plus what the player cannot change.

    So neither its units nor a large constant bears on a tolerance. For the leader, `offset` is that constant.
    `parts` are the program's objective in Pyomo, as pairs of a coefficient and a term.
    """

    sign: int
    unit: float
    offset: float
    parts: list[tuple[float, Any]]
    restated: bool

    def stated(self, value: Any) -> Any:
        return self.sign * self.unit * value + self.offset


@dataclass(frozen=True, eq=False)
class Program:
    """`given` are the other players' variables that it may depend on.

    Constraints on one own variable are folded into `lower` and `upper`. `rounded` is the objective and
    the rows as functions of `rounding`, the width over which abs() is rounded off. `objective` and `rows`
    have the least rounding, for derivatives, and `measure` has none. `constraint_units` pairs each Pyomo
    constraint with its smallest coefficient. `choices` has the values of each variable whose domain is a list.
    """

    level: Level
    variables: ca.SX
    given: ca.SX
    goal: Goal
    rounded: tuple[ca.SX, ca.SX]
    rounding: ca.SX
    relations: list[Relation]
    row_sizes: ca.SX
    row_gross: ca.SX
    constraint_units: list[tuple[Any, float]]
    equality: Mask
    lower: Array
    upper: Array
    integer: Mask
    choices: dict[int, Array]
    start: ca.SX
    continuous: bool

    @property
    def size(self) -> int:
        return len(self.lower)

    @cached_property
    def discrete(self) -> Mask:
        return self.integer | np.isin(np.arange(self.size), list(self.choices))

    @cached_property
    def has_corners(self) -> bool:
        return bool(ca.depends_on(ca.vertcat(*self.rounded), self.rounding))

    @property
    def is_plain(self) -> bool:
        """It has neither jumps nor corners."""
        return self.continuous and not self.has_corners

    @cached_property
    def is_linear(self) -> bool:
        """In its own variables, so that any local optimum is the best."""
        return self.continuous and bool(ca.is_linear(ca.vertcat(*self.rounded), self.variables))

    @cached_property
    def objective(self) -> ca.SX:
        return self.with_rounding(self.rounded[0], FINAL_ROUNDING)

    @cached_property
    def rows(self) -> ca.SX:
        return self.with_rounding(self.rounded[1], FINAL_ROUNDING)

    @cached_property
    def rows_with_bounds(self) -> tuple[ca.SX, Mask]:
        """All constraints as rows, bounds included, and which of them are equalities."""
        limits, pinned = bounds_as_rows(self.variables, self.lower, self.upper)
        return ca.vertcat(self.rows, limits), np.append(self.equality, pinned)

    @cached_property
    def widths(self) -> ca.SX:
        """How far each variable must move to count as a large change."""
        span = np.where(self.upper > self.lower, self.upper - self.lower, 1.0)
        return ca.fmin(ca.fabs(self.variables) + 1, span)

    @cached_property
    def objective_reach(self) -> ca.SX:
        """The most that a large move of one variable changes the objective."""
        curvature, slope = hessian(self.objective, self.variables)
        return ca.mmax((ca.fabs(slope) + ca.fabs(ca.diag(curvature)) * self.widths) * self.widths)

    @cached_property
    def row_reaches(self) -> ca.SX:
        """How much large moves change each row, bounds included."""
        return ca.fabs(jacobian(self.rows_with_bounds[0], self.variables)) @ self.widths

    @cached_property
    def misses(self) -> ca.SX:
        """By what share of its size each row is missed; negative where it has slack."""
        signed = self.with_rounding(self.rounded[1] / self.row_sizes, 0)
        if len(equal := np.flatnonzero(self.equality).tolist()):
            signed[equal] = ca.fabs(signed[equal])
        return signed

    @cached_property
    def _measure(self) -> Batch:
        misses = ca.vertcat(0, self.misses)
        # The sum shows a NaN, which the maximum would pass over.
        outputs = [self.with_rounding(self.rounded[0], 0), ca.mmax(misses), ca.sum1(misses)]
        return Batch([self.variables, self.given], outputs, hot=self.size + self.given.numel() <= _LARGE)

    def measure(self, own: Array, given: Array) -> tuple[Array, Array]:
        """For each row of candidates, the objective and the largest violation. Undefined is infinite."""
        objective, violation, total = (column[:, 0] for column in self._measure(own, given))
        defined = np.isfinite(objective) & ~np.isnan(total)
        return np.where(defined, objective, np.inf), np.where(defined, violation, np.inf)

    def worst_row(self, own: Array, given: Array) -> str:
        (misses,) = ca.Function("misses", [self.variables, self.given], [self.misses]).call([own, given])
        return self.relations[int(np.argmax(misses.full()))].name

    def with_rounding(self, expression: ca.SX, width: float) -> ca.SX:
        return substitute(expression, self.rounding, ca.SX(width)) if self.has_corners else ca.SX(expression)


def bounds_as_rows(variables: ca.SX, lower: Array, upper: Array) -> tuple[ca.SX, Mask]:
    """With which of them are equalities."""
    pinned = lower == upper
    below, above = np.isfinite(lower) & ~pinned, np.isfinite(upper)
    rows = ca.vertcat(lower[below] - chosen(variables, below), chosen(variables, above) - upper[above])
    return ca.SX(rows), np.append(np.zeros(below.sum(), bool), pinned[above])


def chosen(vector: ca.SX, which: Mask) -> ca.SX:
    """A column, also where it is empty or `vector` has one entry."""
    return vector[np.flatnonzero(which).tolist(), 0] if which.any() else ca.SX(0, 1)
