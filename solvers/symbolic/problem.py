"""A bilevel problem in one standard form: each player minimises subject to rows ≤ 0 or = 0."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from stackelberg.base.arrays import Array, Mask
from stackelberg.models.errors import ModelError
from stackelberg.models.parts import Parts
from stackelberg.models.structure import Level, read_structure

from .batch import Batch
from .translate import Translator, magnitude

# The share of a constraint's size by which a reported answer may miss it.
FEASIBILITY_TOLERANCE = 1e-8
FINAL_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Program:
    """One player's problem. `given` are the other players' variables that it may depend on.

    Constraints on one own variable are folded into `lower` and `upper`. `rounded` is the objective and
    the rows as functions of `rounding`, the width over which abs() is rounded off.
    """

    level: Level
    variables: ca.SX
    given: ca.SX
    objective: ca.SX
    sign: int
    rows: ca.SX
    row_sizes: ca.SX
    row_names: list[str]
    equality: Mask
    lower: Array
    upper: Array
    integer: Mask
    start: ca.SX
    rounding: ca.SX
    rounded: tuple[ca.SX, ca.SX]
    continuous: bool

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def has_corners(self) -> bool:
        return bool(ca.depends_on(ca.vertcat(*self.rounded), self.rounding))

    @cached_property
    def rows_with_bounds(self) -> tuple[ca.SX, Mask]:
        """All constraints as rows, bounds included, and which of them are equalities."""
        y, pinned = self.variables, self.lower == self.upper
        below = [self.lower[i] - y[i] for i in range(self.size) if math.isfinite(self.lower[i]) and not pinned[i]]
        above = np.flatnonzero(np.isfinite(self.upper)).tolist()
        rows = ca.vertcat(self.rows, *below, *(y[i] - self.upper[i] for i in above))
        return rows, np.concatenate([self.equality, np.zeros(len(below), bool), pinned[above]])

    @cached_property
    def widths(self) -> ca.SX:
        """How far each variable must move to count as a large change."""
        span = np.where(self.upper > self.lower, self.upper - self.lower, 1.0)
        return ca.fmin(ca.fabs(self.variables) + 1, span)

    @cached_property
    def misses(self) -> ca.SX:
        """By what share of its size each row is missed; negative where it has slack."""
        signed = self.rows / self.row_sizes
        return ca.vertcat(ca.SX(0, 1), *(ca.fabs(signed[j]) if eq else signed[j] for j, eq in enumerate(self.equality)))

    @cached_property
    def _measure(self) -> Batch:
        return Batch([self.variables, self.given], [self.objective, self.misses])

    def measure(self, own: Array, given: Array) -> tuple[Array, Array]:
        """For each row of candidates, the objective and the largest violation. Undefined is infinite."""
        objective, misses = self._measure(own, given)
        violation = misses.max(axis=1, initial=0.0)
        defined = np.isfinite(objective[:, 0]) & ~np.isnan(violation)
        return np.where(defined, objective[:, 0], np.inf), np.where(defined, violation, np.inf)

    def worst_row(self, own: Array, given: Array) -> str:
        return self.row_names[int(np.argmax(self._measure.one(own, given)[1]))]


class Problem:
    """The leader's variables are x. The followers' variables, one after another, are y."""

    def __init__(self, parts: Parts) -> None:
        self.parts = parts
        self.structure = structure = read_structure(parts)
        levels = [structure.leader, *structure.followers]
        vectors = [ca.SX.sym(f"v{k}", len(level.variables)) for k, level in enumerate(levels)]
        symbols = {
            id(variable): vector[i]
            for level, vector in zip(levels, vectors, strict=True)
            for i, variable in enumerate(level.variables)
        }
        self._rounding = ca.SX.sym("rounding")
        self._translate = Translator(symbols, self._rounding)
        self.x, self.y = vectors[0], ca.vertcat(*vectors[1:])
        self.leader = self._program(structure.leader, self.x, self.y)
        self.followers = [
            self._program(level, vector, self.x) for level, vector in zip(levels[1:], vectors[1:], strict=True)
        ]
        ends = np.cumsum([follower.size for follower in self.followers]).tolist()
        self.slices = [slice(end - f.size, end) for f, end in zip(self.followers, ends, strict=True)]
        self.reply_size: int = ends[-1]
        self.reply_bounds = tuple(
            np.concatenate([getattr(f, end) for f in self.followers]) for end in ("lower", "upper")
        )
        self.leader_start: Array = ca.evalf(self.leader.start).full().ravel()

    def _program(self, level: Level, own: ca.SX, given: ca.SX) -> Program:
        objective, continuous = self._translate(level.objective.expr, level.objective.name)
        sign = 1 if level.objective.sense == pyo.minimize else -1
        lower, upper = np.full(own.numel(), -np.inf), np.full(own.numel(), np.inf)
        position = {own[i].element_hash(): i for i in range(own.numel())}
        rows, names, equality = [], [], []
        for name, left, right, equal in _relations(level):
            (a, smooth_a), (b, smooth_b) = self._translate(left, name), self._translate(right, name)
            row = a - b
            if row.is_constant() and (float(row) == 0 or (float(row) < 0 and not equal)):
                continue
            if not _fold_into_bounds(row, equal, position, lower, upper):
                rows.append(row)
                names.append(name)
                equality.append(equal)
                continuous &= smooth_a and smooth_b
        integer = np.array([_is_integer(variable) for variable in level.variables], dtype=bool)
        lower[integer], upper[integer] = np.ceil(lower[integer] - 1e-9), np.floor(upper[integer] + 1e-9)
        # Bounds that meet may cross by rounding alone.
        upper = np.where(np.isclose(lower, upper, rtol=1e-14, atol=0), lower, upper)

        rounded = (sign * objective, ca.vertcat(ca.SX(0, 1), *rows))
        sizes = ca.vertcat(ca.SX(0, 1), *map(magnitude, rows))
        start = ca.vertcat(
            ca.SX(0, 1), *(self._start(*item) for item in zip(level.variables, lower, upper, strict=True))
        )
        start = ca.substitute(start, own, start)
        if ca.depends_on(start, self.y):
            raise ModelError(
                f"The guesses of {level.block.name} depend on each other. Write them in the leader's decisions."
            )
        final = ca.substitute([*rounded, sizes, start], [self._rounding], [ca.SX(FINAL_ROUNDING)])
        return Program(
            level=level, variables=own, given=given, objective=final[0], sign=sign, rows=final[1],
            row_sizes=final[2], row_names=names, equality=np.array(equality, dtype=bool), lower=lower,
            upper=upper, integer=integer, start=final[3], rounding=self._rounding, rounded=rounded,
            continuous=continuous,
        )  # fmt: skip

    def _start(self, variable: Any, lower: float, upper: float) -> ca.SX:
        if variable in self.structure.guesses:
            guess = self._translate(self.structure.guesses[variable], f"the guess for {variable.name}")[0]
        elif (present := variable(exception=False)) is not None and math.isfinite(present):
            guess = ca.SX(float(present))
        elif upper - lower < 1e4:
            guess = ca.SX((lower + upper) / 2)
        else:
            guess = ca.SX(min(max(1.0, lower + 1), upper - 1))
        return ca.fmin(ca.fmax(guess, lower), upper)


def _relations(level: Level) -> list[tuple[str, Any, Any, bool]]:
    """Every constraint, bound and domain as (name, left, right, equal), meaning left ≤ right or left = right."""
    relations = []
    for constraint in level.constraints:
        sides = constraint.expr.args
        equal = isinstance(constraint.expr, pyo.expr.EqualityExpression) or (len(sides) == 3 and sides[0] is sides[2])
        pairs = [sides[:2]] if equal else pairwise(sides)
        relations += [(constraint.name, a, b, equal) for a, b in pairs if a is not None and b is not None]
    for variable in level.variables:
        if variable.is_variable_type():
            low, high = variable.lower, variable.upper
        else:
            low, high = _domain(variable).bounds()
        name = f"the bounds of {variable.name}"
        relations += [
            (name, a, b, False) for a, b in ((low, variable), (variable, high)) if a is not None and b is not None
        ]
    return relations


def _domain(variable: Any) -> Any:
    domain = variable.domain if variable.is_variable_type() else variable.parent_component().domain
    # A Param without a domain takes anything, text included.
    return pyo.Reals if "text" in domain else domain


def _is_integer(variable: Any) -> bool:
    step = _domain(variable).get_interval()[2]
    if step not in (0, 1):
        raise ModelError(f"'{variable.name}' has a domain with gaps. Model it with integer or binary variables.")
    return bool(step == 1)


def _fold_into_bounds(row: ca.SX, equal: bool, position: dict[int, int], lower: Array, upper: Array) -> bool:
    symbols = ca.symvar(row)
    if len(symbols) != 1 or symbols[0].element_hash() not in position:
        return False
    slope = ca.jacobian(row, symbols[0])
    if not slope.is_constant() or float(slope) == 0 or not _is_affine(row):
        return False
    i = position[symbols[0].element_hash()]
    limit = -float(ca.substitute(row, symbols[0], ca.SX(0))) / float(slope) + 0.0
    if equal or float(slope) > 0:
        upper[i] = min(upper[i], limit)
    if equal or float(slope) < 0:
        lower[i] = max(lower[i], limit)
    return True


def _is_affine(node: ca.SX) -> bool:
    """A constant slope alone would let x + floor(x) through."""
    if node.is_leaf():
        return True
    linear = (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_MUL, ca.OP_DIV, ca.OP_TWICE)
    return node.op() in linear and all(_is_affine(node.dep(i)) for i in range(node.n_dep()))
