"""Compile a Pyomo model into a problem, and keep the way back."""

import math
from collections import defaultdict
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from stackelberg.base.arrays import Array, Indices
from stackelberg.base.memory import without_collections
from stackelberg.models.errors import ModelError
from stackelberg.models.forms import (
    Dependence,
    Form,
    constant_of,
    expanded,
    has_atoms,
    number,
    plus,
    renumbered,
    scaled,
    size_of,
    variables_in,
)
from stackelberg.models.parts import Decision, Parts
from stackelberg.models.reading import Reader
from stackelberg.models.relations import Relation, relations_of
from stackelberg.models.structure import Level, Structure, read_structure
from stackelberg.models.vocabulary import domain_of, range_of_domain

from .conditioning import frame_for, hides_a_constant
from .frames import Frame, Kept, Reframing, is_ordinary
from .origins import Sketch
from .players import Goal, Player, Pricing
from .problem import Problem, Seeding
from .program import Program
from .ranges import Bounds
from .scales import objective_unit
from .sizes import ROUNDING
from .source import Source, Stated

# Rounding may take a bound past a whole number, past a listed value, or past the other bound by these shares.
_WHOLE, _LISTED, _CROSSED = 1e-9, 1e-12, 1e-14
# By the custom of solvers, a limit of this size stands for none.
_INFINITE = 1e20


@without_collections()
def compiled(parts: Parts, kept: Kept = "nothing") -> tuple[Problem, Source]:
    """`kept` says which variables stay in the user's own units."""
    compiler = _Compiler(structure := read_structure(parts), parts.order)
    declared = tuple(np.where(np.abs(end) < _INFINITE, end, np.copysign(np.inf, end)) for end in compiler.bounds)
    stated = [compiler.stated(k) for k in range(len(compiler.levels))]
    compiler.close_bounds()
    limits = compiler.bounds
    stated = stated if kept == "all" else compiler.reframed(stated, kept)
    players = [compiler.player(k, stated[k]) for k in range(1 + len(structure.followers))]
    blur = _blur_of_decisions(players, compiler.frame)
    problem = Problem(players[0], tuple(players[1:]), _seeding(structure.decisions), compiler.dual_start(), blur)
    problem = replace(problem, order=parts.order, is_pessimistic=parts.is_pessimistic)
    start = np.append(problem.leader_start, problem.reply_start(problem.leader_start))
    leader, *followers = (_in_own_unit(player, start, k == 0, kept != "all") for k, player in enumerate(players))
    source = Source(
        parts, structure, compiler.variables, stated, compiler.frame, limits, (declared[0], declared[1]), kept
    )
    return replace(problem, leader=leader, followers=tuple(followers)), source


class _Compiler:
    """Levels go by their places: the leader, the followers, and one that holds the duals."""

    def __init__(self, structure: Structure, order: tuple[int, ...]) -> None:
        self._order = order
        self._structure, self.levels = structure, [structure.leader, *structure.followers]
        if structure.duals:
            self.levels.append(Level("A dual", structure.leader.block, list(structure.duals), None, []))
        self.variables = [variable for level in self.levels for variable in level.variables]
        self._firsts = np.cumsum([0, *(len(level.variables) for level in self.levels)]).tolist()
        self._terms = {id(variable): (j,) for j, variable in enumerate(self.variables)}
        examples = {id(domain_of(variable)): variable for variable in self.variables}
        domains = {key: range_of_domain(variable) for key, variable in examples.items()}
        declared = [domains[id(domain_of(variable))] for variable in self.variables]
        self._choices = {j: np.array(span.choices) for j, span in enumerate(declared) if span.choices}
        self._integer = np.array([span.integer for span in declared], dtype=bool)
        integers = {(j,) for j in np.flatnonzero(self._integer).tolist()}
        bounds = list(map(Reader(self._terms, integers, {}).bounds, self.variables, declared))
        self._lower, self._upper = np.array([span[:2] for span, _ in bounds], float).reshape(-1, 2).T.copy()
        self._linked = [linked for _, linked in bounds]
        pinned = {id(self.variables[j]): float(self._lower[j]) for j in np.flatnonzero(self._lower == self._upper)}
        self._read = Reader({key: term for key, term in self._terms.items() if key not in pinned}, integers, pinned)
        self._kept, self._objectives = list[list[int]](), list[Form]()
        self.frame = Frame(np.zeros(len(self.variables)), np.ones(len(self.variables)))
        self._reframing: Reframing | None = None

    @property
    def bounds(self) -> Bounds:
        return self._lower, self._upper

    def stated(self, k: int) -> Stated:
        level, own = self.levels[k], range(*self._firsts[k : k + 2])
        relations = [relation for constraint in level.constraints for relation in relations_of(constraint)]
        relations += [relation for j in own for relation in self._linked[j]]
        read = [self._read(relation.left, relation.right, relation.owner) for relation in relations]
        priced = {id(constraint) for constraint in self._structure.duals.values()}
        kept = [
            i
            for i, (relation, (form, gross)) in enumerate(zip(relations, read, strict=True))
            if not _is_void(relation, form, gross)
            and (id(relation.owner) in priced or not self._folded_into_bounds(relation, form, own))
        ]
        whole, offset = ({}, 0) if level.objective is None else self._read(level.objective.expr, 0, level.objective)
        if not math.isfinite(whole.get((), 0.0)):
            raise ModelError(f"'{level.objective.name}' has an infinite term. Give it a finite value.")
        objective, rest = self._split(k, whole)
        self._kept.append(kept)
        self._objectives.append(objective)
        forms, gross = [form for form, _ in read], [gross for _, gross in read]
        return Stated(level, relations, forms, gross, [relations[i] for i in kept], rest, offset, [objective, *forms])

    def _folded_into_bounds(self, relation: Relation, form: Form, own: range) -> bool:
        if len(form) <= 2 and has_atoms(form) and all(t == () or getattr(t, "operation", "") == "group" for t in form):
            (form,) = expanded([form])
        if len(form) - (() in form) != 1 or math.isinf(constant := form.get((), 0.0)):
            return False
        ((term, slope),) = (pair for pair in form.items() if pair[0] != ())
        if not (isinstance(term, tuple) and len(term) == 1 and term[0] in own):
            return False
        if relation.equal or slope > 0:
            self._upper[term] = min(self._upper[term], -constant / slope + 0.0)
        if relation.equal or slope < 0:
            self._lower[term] = max(self._lower[term], -constant / slope + 0.0)
        return True

    def close_bounds(self) -> None:
        """They close in on whole numbers and on listed values. With none left, they cross."""
        lower, upper, integer = self._lower, self._upper, self._integer
        lower[lower <= -_INFINITE], upper[upper >= _INFINITE] = -np.inf, np.inf
        below, above = (_WHOLE + ROUNDING * np.abs(end[integer]).clip(max=_INFINITE) for end in (lower, upper))
        lower[integer], upper[integer] = np.ceil(lower[integer] - below) + 0.0, np.floor(upper[integer] + above)
        for j, values in self._choices.items():
            room = _LISTED * np.abs(values)
            self._choices[j] = values = values[(values + room >= lower[j]) & (values - room <= upper[j])]
            lower[j], upper[j] = (values[0], values[-1]) if len(values) else (1, 0)
        with np.errstate(invalid="ignore"):
            np.copyto(upper, lower, where=np.abs(upper - lower) < _CROSSED * np.abs(upper))

    def reframed(self, stated: list[Stated], kept: Kept) -> list[Stated]:
        """In a frame that suits a solver, unless the user's own does."""
        structure, places, players = self._structure, np.arange(len(self.variables)), list[Sketch]()
        for k, each in enumerate(stated[: 1 + len(structure.followers)]):
            own, sign = (places >= self._firsts[k]) & (places < self._firsts[k + 1]), int(each.level.objective.sense)
            rows, equality = [each.forms[i] for i in self._kept[k]], [row.equal for row in each.rows]
            players.append(Sketch(own, scaled(self._objectives[k], sign), rows, equality))
        every = [form for p in players for form in (p.objective, *p.rows)]
        if is_ordinary(every, self.bounds) and not hides_a_constant(players, self.bounds):
            return stated
        advised = [j for j, d in enumerate(structure.decisions) if d.is_advised or kept == "decisions"]
        rows_by_owner = {id(row.owner): (k, i) for k, each in enumerate(stated) for i, row in enumerate(each.rows)}
        duals = {
            self._terms[id(v)][0]: rows_by_owner[id(c)] for v, c in structure.duals.items() if id(c) in rows_by_owner
        }
        is_kept = np.isin(places, [*advised, *self._choices])
        self.frame, held = frame_for(players, self.bounds, self._integer, is_kept, duals)
        self._lower, self._upper = (np.where(held, 0.0, self.frame.inward(end)) for end in self.bounds)
        self._reframing = restate = Reframing(self.frame, held, self._integer)
        for k, each in enumerate(stated):
            rows_read = list(map(restate, each.forms, each.gross))
            whole, offset = restate(self._objectives[k] | each.rest, each.gross_offset)
            self._objectives[k], rest = self._split(k, whole)
            forms, gross = [form for form, _ in rows_read], [gross for _, gross in rows_read]
            stated[k] = each._replace(forms=forms, gross=gross, rest=rest, gross_offset=offset)
            self._kept[k] = [i for i in self._kept[k] if duals or not _is_void(each.relations[i], forms[i], gross[i])]
            stated[k] = stated[k]._replace(rows=[each.relations[i] for i in self._kept[k]])
        return stated

    def _split(self, k: int, objective: Form) -> tuple[Form, Form]:
        """Into the part that this player can change, and the rest.

        In an order of moves, that takes in whatever is decided at its own level and later.
        """
        movable = np.full(len(self.variables), k == 0)
        later = [
            i for i, level in enumerate(self._order, 1) if 0 < k <= len(self._order) and level >= self._order[k - 1]
        ]
        for i in (k, *later):
            movable[self._firsts[i] : self._firsts[i + 1]] = True
        part = Dependence([objective], movable).part(objective)
        return part, {term: value for term, value in objective.items() if term not in part}

    def player(self, k: int, stated: Stated) -> Player:
        level, first, kept = stated.level, self._firsts[k], self._kept[k]
        own = np.arange(first, self._firsts[k + 1])
        others = [*range(self._firsts[1]), *(self._terms[id(variable)][0] for variable in level.rivals)]
        columns = np.union1d(own, others).astype(np.intp) if k else np.arange(len(self.variables))
        sign, guesses = 1 if level.objective.sense == pyo.minimize else -1, self._guesses(level, own)
        # What an infinite side leaves of a row is that it cannot hold.
        finite = [math.isfinite(stated.forms[i].get((), 0.0)) for i in kept]
        rows: list[Form] = [stated.forms[i] if fine else {(): 1.0} for i, fine in zip(kept, finite, strict=True)]
        forms = [scaled(self._objectives[k], sign), *rows, *guesses.values()]
        if columns[-1] >= len(columns):
            forms = renumbered(forms, {j: i for i, j in enumerate(columns.tolist())})
        program = Program(
            self._lower[columns], self._upper[columns], self._integer[columns],
            (columns >= first) & (columns < first + len(own)), forms[0], tuple(forms[1 : 1 + len(rows)]),
            np.array([relation.equal for relation in stated.rows], dtype=bool),
        )  # fmt: skip
        return Player(
            level.name, program, columns, Goal(sign, 1.0, stated.rest.get((), 0.0)),
            np.where(finite, np.array(stated.gross)[kept], 0.0), self._start(own),
            dict(zip(guesses, forms[1 + len(rows) :], strict=True)),
            {j - first: values for j, values in self._choices.items() if first <= j < first + len(own)},
            self._pricing(stated, sign) if k else None,
        )  # fmt: skip

    def dual_start(self) -> Array:
        return self._start(np.arange(self._firsts[1 + len(self._structure.followers)], len(self.variables)))

    @np.errstate(invalid="ignore")
    def _start(self, own: Indices) -> Array:
        lower, upper = self._lower[own], self._upper[own]
        present = np.array([self.variables[j](exception=False) for j in own.tolist()], dtype=float)
        present = self.frame.inward(present, own)
        plain = np.where(upper - lower < 1e4, (lower + upper) / 2, np.minimum(np.maximum(1.0, lower + 1), upper - 1))
        return np.where(np.isfinite(present), present, plain).clip(lower, upper)

    def _guesses(self, level: Level, own: Indices) -> dict[int, Form]:
        given = self._structure.guesses
        found = {i: self._read(given[v], 0, v)[0] for i, v in enumerate(level.variables if given else ()) if v in given}
        used = {j - own[0] for j in variables_in(list(found.values())) if j >= self._firsts[1]}
        inner = variables_in([found.get(i, {}) for i in used])
        if not used <= set(range(len(own))) or max(inner, default=-1) >= self._firsts[1]:
            raise ModelError(
                f"The guesses of {level.block.name} depend on each other. Write them in the leader's decisions."
            )
        if restate := self._reframing:
            origin, unit = (part[own].tolist() for part in self.frame)
            return {i: scaled(restate(plus(form, number(origin[i]), -1))[0], 1 / unit[i]) for i, form in found.items()}
        return found

    def _pricing(self, stated: Stated, sign: int) -> Pricing | None:
        if not self._structure.duals:
            return None
        constraints, rows = set(map(id, stated.level.constraints)), defaultdict[int, list[int]](list)
        duals = [(self._terms[id(v)][0], c) for v, c in self._structure.duals.items() if id(c) in constraints]
        for i, relation in enumerate(stated.rows):
            rows[id(relation.owner)].append(i)
        weights = sparse.lil_array((len(duals), len(stated.rows)))
        for place, (j, constraint) in enumerate(duals):
            for i in rows[id(constraint)]:
                weights[place, i] = sign * stated.rows[i].rise / self.frame.unit[j]
        return Pricing(np.array([j for j, _ in duals]), sparse.csr_array(weights)) if duals else None


def _is_void(relation: Relation, form: Form, gross: float) -> bool:
    """Whether it holds whatever the variables are, as with a limit that is infinite."""
    is_far = (constant := form.get((), 0.0)) < -_INFINITE / 2 * min(map(abs, form.values()), default=0)
    if math.isinf(constant) or (is_far and constant <= -_INFINITE * size_of(form)):
        return constant < 0 and not relation.equal
    return constant_of(form) is not None and (abs(constant) if relation.equal else constant) <= ROUNDING * gross


def _blur_of_decisions(players: list[Player], frame: Frame) -> Array:
    """A decision that no follower feels moves no tie, and a penalty on it would turn a reply's blur into a gap."""
    leader, *followers = players
    blur, of_replies = np.split(frame.blur, [leader.size])
    if of_replies.any():
        felt = [j for follower in followers for j in follower.columns[[*variables_in(follower.program.forms)]]]
        blur = blur + of_replies.max() * np.isin(np.arange(leader.size), felt)
    return np.asarray(blur * ~leader.discrete * (leader.lower < leader.upper))


def _in_own_unit(player: Player, start: Array, leads: bool, by_finest: bool) -> Player:
    program, pricing = player.program, player.pricing
    unit, finest = objective_unit(player, start[player.columns], program.own | leads, by_finest)
    return replace(
        player, program=program if unit == 1 else program.in_unit(unit), goal=player.goal._replace(unit=unit),
        pricing=pricing and pricing._replace(weights=unit * pricing.weights), finest=finest / unit,
    )  # fmt: skip


def _seeding(decisions: list[Decision]) -> Seeding:
    low, high = np.full((2, len(decisions)), np.nan)
    capped_by, places = np.full(len(decisions), -1), {id(d.component): j for j, d in enumerate(decisions)}
    for j, decision in enumerate(decisions):
        if decision.interval is None:
            continue
        top: Any
        low[j], top = decision.interval
        if places.get(id(top), j) < j:
            capped_by[j] = places[id(top)]
        elif isinstance(top, Real) and -np.inf < low[j] <= float(top) < np.inf:
            high[j] = top
        else:
            raise ModelError(
                f"The interval of '{decision.component.name}' must run from a number to a larger number "
                "or an earlier decision."
            )
    advice = np.array([(d.positive, d.repair, d.ceiling) for d in decisions], dtype=float).reshape(-1, 3).T
    return Seeding(low, high, capped_by, advice[0] > 0, advice[1], advice[2])
