"""A bilevel problem as one program for each player."""

import copy
import math
from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from scipy import sparse

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.models.errors import ModelError
from stackelberg.models.parts import Parts
from stackelberg.models.rows import ROUNDING, Arithmetic, Relation, Rows, relations_of
from stackelberg.models.structure import Level, Structure, read_structure
from stackelberg.models.terms import Sum, Terms

from .classes import Player, Pricing
from .derivatives import substitute
from .program import FINAL_ROUNDING, Goal, Program
from .translate import Translator
from .units import objective_unit

_CASADI = Arithmetic(ca.fabs, ca.fmin, ca.fmax, lambda matrix: ca.DM(sparse.csc_matrix(matrix)))
_SECONDS_A_ROW = 3e-5


class Problem:
    """The leader's variables are x. The followers' variables, one after another, and then any duals, are y.

    `responders` are the followers' programs, and one that holds the duals, which lie at `prices` in y.
    `relations` and `sums` hold every constraint, also those that became bounds, and `objectives` every objective.
    """

    def __init__(self, parts: Parts) -> None:
        self.parts = parts
        self.structure = structure = read_structure(parts)
        levels = [structure.leader, *structure.followers, *_level_of_duals(structure)]
        self.terms = terms = Terms(levels)
        self.relations = [list(relations_of(level, terms.linked[k])) for k, level in enumerate(levels)]
        self.sums = [[terms.expand(r.left, r.right, r.owner) for r in relations] for relations in self.relations]
        self.objectives = [terms.expand(level.objective.expr, 0, level.objective) for level in levels]

        vectors = [ca.SX.sym(f"v{k}", len(level.variables)) for k, level in enumerate(levels)]
        self.x, self.y = vectors[0], ca.vertcat(*vectors[1:])
        self.reply_size: int = self.y.numel()
        self.prices = slice(self.reply_size - len(structure.duals), self.reply_size)
        self.has_duals, self.has_rivals = bool(structure.duals), any(level.rivals for level in levels)
        places = {id(variable): j for j, variable in enumerate(terms.nodes[self.x.numel() : terms.variables])}
        self._rivals = [np.array([places[id(v)] for v in level.rivals], dtype=np.intp) for level in levels[1:]]
        self._symbols = ca.vertcat(self.x, self.y)
        self._translate_terms(self._symbols)
        firsts = np.cumsum([0, *(vector.numel() for vector in vectors)]).tolist()
        programs = [self._program(k, level, vectors[k], firsts[k]) for k, level in enumerate(levels)]

        self.leader_start: Array = ca.evalf(programs[0].start).full().ravel()
        replies = ca.Function("start", [self.x], [ca.vertcat(*(program.start for program in programs[1:]))])
        self.reply_start: Array = replies.call([self.leader_start])[0].full().ravel()
        self._bounds = np.concatenate([p.lower for p in programs]), np.concatenate([p.upper for p in programs])
        self._owners = np.repeat(np.arange(len(programs)), np.diff(firsts))
        self.leader, *self.responders = (self._in_own_unit(k, program) for k, program in enumerate(programs))
        self.followers = self.responders[: len(structure.followers)]
        self.slices = [slice(a - firsts[1], b - firsts[1]) for a, b in pairwise(firsts[1:])][: len(self.followers)]
        self.integer = np.concatenate([program.integer for program in programs])
        self.reply_bounds = tuple(end[firsts[1] :] for end in self._bounds)

    @cached_property
    def players(self) -> list[Player]:
        """The leader, and then each follower."""
        return [self._player(k, program) for k, program in enumerate([self.leader, *self.followers])]

    def given(self, k: int, x: Array, y: Array) -> Array:
        """What a follower takes as it is: the decisions, and its rivals' variables."""
        return np.concatenate([x, y[self._rivals[k]]]) if len(self._rivals[k]) else x

    def favourite(self, x: Array, replies: list[Array], tolerance: float) -> Array:
        """The leader's. Those that meet its constraints to this tolerance come first."""
        costs, misses = self.leader.measure(np.tile(x, (len(replies), 1)), np.array(replies))
        return replies[np.lexsort((costs, np.maximum(misses, tolerance)))[0]]

    def led_by(self, leader: Program) -> "Problem":
        """The same followers, under a leader with narrower bounds or other aims."""
        twin = copy.copy(self)
        twin.leader, twin.leader_start = leader, self.leader_start.clip(leader.lower, leader.upper)
        twin._bounds = np.append(leader.lower, self.reply_bounds[0]), np.append(leader.upper, self.reply_bounds[1])
        twin.players = [twin._player(0, leader), *self.players[1:]]
        return twin

    def _player(self, k: int, program: Program) -> Player:
        own = (self._owners == k) | (k == 0)
        return Player(program, self._symbols, self._bounds, own, self._pricing(program) if k else None)

    def _pricing(self, program: Program) -> Pricing | None:
        constraints, rows = ComponentSet(program.level.constraints if self.has_duals else ()), defaultdict(list)
        duals = [(j, c) for j, c in enumerate(self.structure.duals.values(), self.prices.start) if c in constraints]
        if not duals:
            return None
        for i, relation in enumerate(program.relations):
            rows[id(relation.owner)].append(i)
        weights = sparse.lil_array((len(duals), len(program.relations)))
        for place, (_, constraint) in enumerate(duals):
            for i in rows[id(constraint)]:
                weights[place, i] = program.goal.sign * program.goal.unit * program.relations[i].rise
        places = [j for j, _ in duals]
        return Pricing(np.array(places), self.y[places], sparse.csr_array(weights))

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
        priced = {id(constraint) for constraint in self.structure.duals.values()}
        kept = [
            (relation, total)
            for relation, total in pairs
            if not _is_void(relation, total)
            and (id(relation.owner) in priced or not _fold_into_bounds(relation, total, first, lower, upper))
        ]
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
        given = ca.vertcat(self.x, self.y[self._rivals[k - 1].tolist()]) if level.rivals else self.x if k else self.y
        return Program(
            level=level, variables=own, given=given, goal=goal, rounded=(cost, values),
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

    def _in_own_unit(self, k: int, program: Program) -> Program:
        goal, start = program.goal, np.append(self.leader_start, self.reply_start)
        smallest = min((abs(c) * self.terms.traits_of(node).unit for c, node in goal.parts), default=1.0)
        own = self._owners == k if k else None
        if (unit := objective_unit(program, self._symbols, self._bounds, own, start, smallest)) == 1:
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


def _level_of_duals(structure: Structure) -> list[Level]:
    if not structure.duals:
        return []
    (nothing := pyo.Objective(expr=0)).construct()
    return [Level("A dual", structure.leader.block, list(structure.duals), nothing, [])]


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
