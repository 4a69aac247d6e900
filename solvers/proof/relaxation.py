"""The leader's problem with each follower replaced by conditions that every best reply meets."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stackelberg.base.arrays import Array, Mask
from stackelberg.base.memory import without_collections
from stackelberg.models.forms import (
    CORNERS,
    Form,
    atoms_in,
    has_atoms,
    is_linear,
    plus,
    scaled,
    size_of,
    spread_of,
)
from stackelberg.solvers.backends.table import ACTIVE_SET
from stackelberg.solvers.problem.functions import Functions
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.problem.program import Draft, Program
from stackelberg.solvers.problem.scales import largest_ordinary
from stackelberg.solvers.reductions import restatements
from stackelberg.solvers.reductions.disjunctions import require_any, require_one_of, require_switched
from stackelberg.solvers.reductions.kkt import Kkt, Optimality, kkt, require_complementary, upward_bends
from stackelberg.solvers.reductions.pessimistic import with_worst_ties
from stackelberg.solvers.reductions.value_cuts import Cut

from .convexifying import convexified
from .revenues import simplified

_FEW_FACTORS, _MANY_PAIRS = 2, 100
# A penalty starts at this many times the objective's finest term. It rises by a factor once this much of it is used.
_FIRST_CAP, _STEEPER, _UNPAID = 1e4, 100, 1e-9
_WIDE = 1e6


class Relaxation(NamedTuple):
    """Its lowest objective is a bound on the leader's. The `cuts` tighten it.

    forms: of the objective, the first in use. None stands for the plain one, whose coefficients have about this `size`.
    factors: the products of this many first variables are gathered into sums.
    cap: the largest coefficient that a penalty in the objective keeps.
    followers: their objectives, which enter the cuts.
    floor: lower values of the objective count as this one, so that a bound there says nothing.
    is_wary: it knows that ties go against the leader.
    """

    conditions: Kkt
    program: Program
    size: float
    forms: tuple[restatements.Squares | None, ...]
    factors: int
    has_linear_rows: bool
    cap: float
    followers: tuple[Form, ...]
    cuts: tuple[Cut, ...] = ()
    floor: float = -np.inf
    is_wary: bool = False

    @property
    def is_linear(self) -> bool:
        """So its optimum is a vertex, which SCIP finds to all digits."""
        return self.has_linear_rows and not self.cuts

    @property
    def is_quadratic(self) -> bool:
        return all(
            a.operation in CORNERS or a.exponent == 2 or (a.operation == "product" and all(map(is_linear, a.arguments)))
            for a in atoms_in([*self.program.forms, *(form for cut in self.cuts for form in cut.choices)])
        )

    @property
    def has_curved_cuts(self) -> bool:
        return not all(is_linear(form) for cut in self.cuts for form in cut.choices)

    @property
    def is_convexified(self) -> bool:
        """Whether the form in use is the one by squares, and all rows are linear."""
        return bool(self.forms[0] and not self.cuts and all(map(is_linear, self.program.rows)))

    @property
    def has_two_ways(self) -> bool:
        """Whether its other form is worth a turn, which it is unless the restated one is wholly convex."""
        return len(self.forms) > 1 and any(form and form.products for form in self.forms)

    @property
    def is_wide(self) -> bool:
        """Whether a row has coefficients so far apart that presolving may lose the optimum."""
        return max(map(spread_of, (self.objective, *self.program.rows, *self.followers))) > _WIDE

    @property
    def has_free_products(self) -> bool:
        """Whether Fritz John's multipliers may meet a variable without bounds, where SCIP errs now and then."""
        (lower, upper), curved = self.program.bounds, (f for f in self.conditions.followers if f.weight is not None)
        return any(np.isinf(upper - lower)[follower.variables].any() for follower in curved)

    @property
    def objective(self) -> Form:
        return restatements.capped(self.program.objective, self.program.bounds, self.cap)

    def obstacle(self, nodes: int) -> str:
        """What makes it hard, as a clause."""
        program, terms = self.program, {t for form in self.program.forms for t in form if not is_linear([t])}
        counts = len(program.pairs) + len(program.indicators), program.integer.sum(), len(terms), len(self.cuts)
        names = "complementary pairs", "integers", "nonlinear terms", "cuts"
        parts = ", ".join(f"{count:,} {name}" for count, name in zip(counts, names, strict=True) if count)
        return f"the single-level problem has {parts or 'many variables'}, and {nodes:,} nodes did not settle it"

    def with_cap_for(self, point: Array) -> "Relaxation":
        """With a higher one, if this point pays a penalty at less than its cost."""
        if not (unpaid := plus(self.program.objective, self.objective, -1)):
            return self
        point = point[: self.program.size].clip(*self.program.bounds)
        is_cheap = Functions([unpaid], len(point))(point)[0] > _UNPAID * max(map(abs, unpaid.values()))
        return self._replace(cap=self.cap * _STEEPER) if is_cheap else self

    def wary(self, problem: Problem) -> "Relaxation | None":
        """None unless that would be new. It costs more, and the optimistic bound is often a pessimist's limit too."""
        if self.is_wary or not (problem.is_pessimistic and (program := with_worst_ties(problem, self.program))):
            return None
        return self._replace(
            conditions=self.conditions._replace(exact=False), program=program, is_wary=True,
            has_linear_rows=self.has_linear_rows and all(map(is_linear, program.rows)),
        )  # fmt: skip

    def drafted(self, unit: float) -> tuple[Draft, Form]:
        """With its objective in this unit."""
        draft, objective = Draft(self.program), self.objective
        for cut in self.cuts:
            require_any(draft, cut.choices)
        if squares := self.forms[0]:
            return draft, restatements.by_squares(draft, self.program.objective, squares, unit)
        objective = restatements.factored(draft, scaled(objective, 1 / unit), self.factors)
        return draft, restatements.floored(draft, objective, self.floor / unit) if self.floor > -np.inf else objective

    def sharpened(self, point: Array) -> Array | None:
        """The optimum nearby to all digits, with the same integers and pairs. Only for a small quadratic program."""
        known, program = self.conditions, self.conditions.program
        if not known.exact or self.is_linear or program.size > _MANY_PAIRS:
            return None
        point, rows = point[: program.size].copy(), [row for row, _ in known.pairs]
        multipliers = np.array([multiplier for _, multiplier in known.pairs], int)
        binds = -Functions(rows, program.size)(point) < point[multipliers]
        point[multipliers[~binds]] = 0
        held = program.integer | np.isin(np.arange(len(point)), multipliers[~binds])
        piece = replace(program, integer=program.integer & False).with_rows(rows, binds)
        bounds = tuple(np.where(held, point.round(), end) for end in program.bounds)
        return ACTIVE_SET.open(piece).solve(point, bounds=bounds).point if ACTIVE_SET.accepts(piece) else None


@without_collections()
def relaxation_of(
    problem: Problem, followers: Mapping[int, Program], integer: Mask, products: bool = True
) -> Relaxation:
    """Each follower's conditions are in the variables that its program here owns. `products` may replace pairs."""
    known, leader = kkt(problem, followers), problem.leader
    program, zeros = known.program, [zero for follower in known.followers for zero in follower.zeros]
    objective = simplified(program.objective, zeros, known.primal)
    objective = restatements.without_products(objective, (part.gap for part in known.followers if part.gap))
    program = replace(program, objective=objective, integer=np.pad(integer, (0, program.size - problem.size)))
    if problem.has_rivals:
        equalities, others = (program.only_rows(program.equality == equal).rows for equal in (True, False))
        rows = *restatements.thinned(equalities), *others
        program = replace(program, rows=rows, equality=np.arange(len(rows)) < len(equalities))
    known, draft, bends = known._replace(program=program), Draft(program), [*_upward_bends(problem, followers)]
    has_linear_rows = all(map(is_linear, program.forms)) and not bends
    for j, values in leader.choices.items():
        require_one_of(draft, j, values)
    for follower in known.followers:
        _require_optimality(draft, follower, known, leader.size * products, has_linear_rows)
    for choices in bends:
        require_any(draft, choices)
    known = known._replace(exact=known.exact and not leader.choices)
    forms = (squares, None) if (squares := convexified(known, leader.size)) else (None,)
    theirs = tuple(follower.program.expanded.objective for follower in problem.followers)
    cap, factors = _first_cap(problem), leader.size * problem.has_rivals
    size = size_of(restatements.capped(leader.program.expanded.objective, leader.program.bounds, cap))
    return Relaxation(known, draft.finished(), size, forms, factors, has_linear_rows, cap, theirs)


def _first_cap(problem: Problem) -> float:
    """The finest part may lie inside an atom, as in a congestion curve. That makes no penalties of the whole terms."""
    program, cap, x = problem.leader.program.expanded, _FIRST_CAP * problem.leader.finest, problem.leader_start
    if not has_atoms(program.objective):
        return cap
    return max(cap, largest_ordinary(program, np.append(x, problem.reply_start(x)), _FIRST_CAP))


def _require_optimality(draft: Draft, follower: Optimality, known: Kkt, decisions: int, is_lp: bool) -> None:
    program, gap, pairs = known.program, follower.gap, follower.pairs
    products = [term for term in gap or () if not is_linear([term])]
    factors = [*{term[0] if isinstance(term, tuple) else -1 for term in products}]
    lower, upper, are_variables = program.lower[factors], program.upper[factors], -1 not in factors
    # Once the binaries are settled such a gap is linear, and says all that complementarity would.
    switched = are_variables and (program.integer[factors] & (lower >= 0) & (upper <= 1)).all()
    # So it is once the leader's few factors are, and splitting their ranges then beats a long list of pairs.
    split = are_variables and len(factors) <= _FEW_FACTORS and max(factors, default=0) < decisions
    if gap and (switched or (split and len(pairs) > _MANY_PAIRS and np.isfinite(upper - lower).all())):
        draft.require_all([row for row, _ in pairs], [False] * len(pairs))
        return require_switched(draft, gap) if switched else draft.require(gap, equal=True)
    # A product with a multiplier has no bounds, and so no useful relaxation.
    is_primal = all(isinstance(term, tuple) and term[1] < known.primal for term in products)
    # If all else is linear, products slow each node by more than they tighten it.
    if gap and is_primal and not (products and is_lp):
        draft.implied.append(gap)
    return require_complementary(draft, pairs)


def _upward_bends(problem: Problem, followers: Mapping[int, Program]) -> Iterator[list[Form]]:
    for k, program in followers.items():
        if program.size == len(problem.followers[k].columns):
            yield from (problem.shared(k, choices) for choices in upward_bends(program.expanded))
