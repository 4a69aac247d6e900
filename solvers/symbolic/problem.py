"""A bilevel problem as one program for each player."""

import math
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.models.errors import ModelError
from stackelberg.models.parts import Parts
from stackelberg.models.rows import ROUNDING, Arithmetic, Relation, Rows, relations_of
from stackelberg.models.structure import Level, read_structure
from stackelberg.models.terms import Sum, Terms

from .classes import Player
from .derivatives import substitute
from .program import FINAL_ROUNDING, Goal, Program
from .translate import Translator
from .units import objective_unit

_CASADI = Arithmetic(ca.fabs, ca.fmin, ca.fmax, lambda matrix: ca.DM(sparse.csc_matrix(matrix)))
_SECONDS_A_ROW = 3e-5


class Problem:
    """The leader's variables are x. The followers' variables, one after another, are y.

    `relations` and `sums` hold every constraint, also those that became bounds, and `objectives` every objective.
    """

    def __init__(self, parts: Parts) -> None:
        self.parts = parts
        self.structure = structure = read_structure(parts)
        levels = [structure.leader, *structure.followers]
        self.terms = terms = Terms(levels)
        self.relations = [list(relations_of(level, terms.linked[k])) for k, level in enumerate(levels)]
        self.sums = [[terms.expand(r.left, r.right, r.owner) for r in relations] for relations in self.relations]
        self.objectives = [terms.expand(level.objective.expr, 0, level.objective) for level in levels]

        vectors = [ca.SX.sym(f"v{k}", len(level.variables)) for k, level in enumerate(levels)]
        self.x, self.y = vectors[0], ca.vertcat(*vectors[1:])
        self._translate_terms(ca.vertcat(self.x, self.y))
        firsts = np.cumsum([0, *(vector.numel() for vector in vectors)]).tolist()
        programs = [self._program(k, level, vectors[k], firsts[k]) for k, level in enumerate(levels)]

        self.leader_start: Array = ca.evalf(programs[0].start).full().ravel()
        replies = ca.Function("start", [self.x], [ca.vertcat(*(program.start for program in programs[1:]))])
        start = np.concatenate([self.leader_start, replies.call([self.leader_start])[0].full().ravel()])
        self.leader, *self.followers = (self._in_own_unit(k, programs, start) for k in range(len(programs)))
        self.slices = [slice(a - firsts[1], b - firsts[1]) for a, b in pairwise(firsts[1:])]
        self.reply_size: int = self.y.numel()
        self.integer = np.concatenate([program.integer for program in programs])
        self.reply_bounds = tuple(
            np.concatenate([getattr(f, end) for f in self.followers]) for end in ("lower", "upper")
        )

    @cached_property
    def players(self) -> list[Player]:
        """The leader, and then each follower."""
        programs, symbols = [self.leader, *self.followers], ca.vertcat(self.x, self.y)
        lower, upper = (np.concatenate([getattr(p, end) for p in programs]) for end in ("lower", "upper"))
        owners = np.repeat(np.arange(len(programs)), [program.size for program in programs])
        return [
            Player(program, symbols, (lower, upper), (owners == k) | (k == 0)) for k, program in enumerate(programs)
        ]

    def _translate_terms(self, variables: ca.SX) -> None:
        terms, self._rounding = self.terms, ca.SX.sym("rounding")
        symbols = dict(zip(map(id, terms.nodes), ca.vertsplit(variables), strict=False))
        self._translate = Translator(terms, symbols, self._rounding)
        nonlinear = list(zip(terms.nodes, terms.owners, strict=True))[terms.variables :]
        names = {id(owner): owner for _, owner in nonlinear}
        names = {key: owner.name for key, owner in names.items()}
        translated = [self._translate(node, names[id(owner)]) for node, owner in nonlinear]
        self._values = ca.vertcat(variables, *(value for value, _ in translated))
        self._smooth = [True] * terms.variables + [smooth for _, smooth in translated]

    def _program(self, k: int, level: Level, own: ca.SX, first: int) -> Program:
        declared = self.terms.ranges[first : first + own.numel()]
        ranges = np.array([span[:3] for span in declared], dtype=float).reshape(-1, 3)
        lower, upper, integer = ranges[:, 0].copy(), ranges[:, 1].copy(), ranges[:, 2] > 0
        pairs = zip(self.relations[k], self.sums[k], strict=True)
        kept = [pair for pair in pairs if not _is_void(*pair) and not _fold_into_bounds(*pair, first, lower, upper)]
        lower[integer], upper[integer] = np.ceil(lower[integer] - 1e-9), np.floor(upper[integer] + 1e-9)
        choices = {i: _kept(span.choices, i, lower, upper) for i, span in enumerate(declared) if span.choices}
        # Bounds that meet may cross by rounding alone.
        upper = np.where(np.isclose(lower, upper, rtol=1e-14, atol=0), lower, upper)

        clock.check(_SECONDS_A_ROW * len(kept))
        # What an infinite side leaves of a row is that it cannot hold.
        rows = Rows(self.terms, [total if math.isfinite(total.constant) else Sum({}, 1.0) for _, total in kept])
        goal, objective = self._goal(k, level)
        values, sizes, gross = (
            ca.densify(ca.SX(part(self._values, _CASADI))) if kept else ca.SX(0, 1)
            for part in (rows.values, rows.sizes, rows.gross)
        )
        cost = ca.densify(ca.SX(Rows(self.terms, [objective]).values(self._values, _CASADI)))
        return Program(
            level=level, variables=own, given=self.x if k else self.y, goal=goal, rounded=(cost, values),
            rounding=self._rounding, relations=[relation for relation, _ in kept], row_sizes=sizes, row_gross=gross,
            constraint_units=self._constraint_units(k),
            equality=np.array([relation.equal for relation, _ in kept], dtype=bool),
            lower=lower, upper=upper, integer=integer, choices=choices, start=self._start(level, own, lower, upper),
            continuous=all(self._smooth[i] for total in [objective, *rows.sums] for i in total.coefficients),
        )  # fmt: skip

    def _constraint_units(self, k: int) -> list[tuple[Any, float]]:
        units = Rows(self.terms, self.sums[k]).units.tolist()
        return list({
            id(relation.owner): (relation.owner, unit)
            for relation, total, unit in zip(self.relations[k], self.sums[k], units, strict=True)
            if total.coefficients and not relation.owner.is_variable_type()
        }.values())  # fmt: skip

    def _goal(self, k: int, level: Level) -> tuple[Goal, Sum]:
        """The part of the objective that the player can change, to be minimised."""
        sign, whole = 1 if level.objective.sense == pyo.minimize else -1, self.objectives[k]
        if not math.isfinite(whole.constant):
            raise ModelError(f"'{level.objective.name}' has an infinite term. Give it a finite value.")
        own = {i: sign * c for i, c in whole.coefficients.items() if not k or self.terms.traits[i].players >> k & 1}
        parts = [(coefficient, self.terms.nodes[i]) for i, coefficient in own.items()]
        restated = bool(whole.constant) or len(own) < len(whole.coefficients)
        return Goal(sign, 1.0, whole.constant, parts, restated), Sum(own)

    def _in_own_unit(self, k: int, programs: list[Program], start: Array) -> Program:
        program, goal = programs[k], programs[k].goal
        smallest = min((abs(c) * self.terms.traits_of(node).unit for c, node in goal.parts), default=1.0)
        if (unit := objective_unit(programs, k, start, smallest)) == 1:
            return program
        goal = replace(goal, unit=unit, parts=[(c / unit, node) for c, node in goal.parts], restated=True)
        return replace(program, goal=goal, rounded=(program.rounded[0] / unit, program.rounded[1]))

    @np.errstate(invalid="ignore")
    def _start(self, level: Level, own: ca.SX, lower: Array, upper: Array) -> ca.SX:
        present = np.array([variable(exception=False) for variable in level.variables], dtype=float)
        plain = np.where(upper - lower < 1e4, (lower + upper) / 2, np.minimum(np.maximum(1.0, lower + 1), upper - 1))
        guesses: list[Any] = np.where(np.isfinite(present), present, plain).tolist()
        for i, variable in enumerate(level.variables if self.structure.guesses else ()):
            if variable in self.structure.guesses:
                guesses[i] = self._translate(self.structure.guesses[variable], f"the guess for {variable.name}")[0]
        start = ca.vertcat(ca.SX(0, 1), *guesses) if self.structure.guesses else ca.SX(ca.DM(guesses))
        start = ca.fmin(ca.fmax(start, lower), upper) if guesses else ca.SX(0, 1)
        start = substitute(substitute(start, own, start), self._rounding, ca.SX(FINAL_ROUNDING))
        if ca.depends_on(start, self.y):
            raise ModelError(
                f"The guesses of {level.block.name} depend on each other. Write them in the leader's decisions."
            )
        return start


def _kept(choices: tuple[float, ...], i: int, lower: Array, upper: Array) -> Array:
    """The choices within a variable's bounds, which then close in on them. With none left, they cross."""
    values = np.array(choices)
    values = values[(values + 1e-12 * np.abs(values) >= lower[i]) & (values - 1e-12 * np.abs(values) <= upper[i])]
    lower[i], upper[i] = (values[0], values[-1]) if len(values) else (1, 0)
    return values


def _is_void(relation: Relation, total: Sum) -> bool:
    """Whether it holds whatever the variables are, as with a limit that is infinite."""
    if math.isinf(total.constant):
        return total.constant < 0 and not relation.equal
    excess = abs(total.constant) if relation.equal else total.constant
    return not total.coefficients and excess <= ROUNDING * total.gross


def _fold_into_bounds(relation: Relation, total: Sum, first: int, lower: Array, upper: Array) -> bool:
    if len(total.coefficients) != 1 or math.isinf(total.constant):
        return False
    ((index, slope),) = total.coefficients.items()
    if not 0 <= (i := index - first) < len(lower):
        return False
    limit = -total.constant / slope + 0.0
    if relation.equal or slope > 0:
        upper[i] = min(upper[i], limit)
    if relation.equal or slope < 0:
        lower[i] = max(lower[i], limit)
    return True
