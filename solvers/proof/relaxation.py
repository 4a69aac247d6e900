"""The leader's problem with each follower replaced by conditions that every best reply meets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import casadi as ca
import numpy as np
from scipy import sparse

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Indices, Mask
from stackelberg.solvers.symbolic.classes import Statement
from stackelberg.solvers.symbolic.derivatives import depends_on, gradient, hessian, substitute
from stackelberg.solvers.symbolic.forms import CORNERS, Form, Forms, as_matrix, is_linear, size_of
from stackelberg.solvers.symbolic.problem import Problem
from stackelberg.solvers.symbolic.program import Program, bounds_as_rows, chosen
from stackelberg.solvers.symbolic.scip import Scip, Squares

from .convexifying import Conditions, convexified
from .cuts import Cut
from .restatements import factored, idle_multipliers, simplified, thinned, without_products
from .switches import Paired
from .tree.plan import Plan

_FEW_FACTORS, _MANY_PAIRS = 2, 100
_PLAIN = {ca.OP_SQ, *CORNERS}


@dataclass
class _System:
    """Each list holds positions in `expressions`, or among the variables."""

    variables: list[ca.SX]
    lower: list[float]
    upper: list[float]
    expressions: list[ca.SX] = field(default_factory=list)
    rows: list[tuple[int, bool]] = field(default_factory=list)
    exclusive: list[tuple[int, int]] = field(default_factory=list)
    # For each follower: its complementary rows and multipliers, and its duality gap if it is linear.
    followers: list[tuple[list[tuple[int, int]], int | None]] = field(default_factory=list)
    # For each follower: its variables among x and y, and the Lagrangian's slopes in them.
    stationary: list[tuple[Indices, list[int]]] = field(default_factory=list)
    # The duals, as symbols and in the multipliers, and products that their followers' conditions make 0.
    duals: list[tuple[ca.SX, ca.SX]] = field(default_factory=list)
    zeros: list[int] = field(default_factory=list)

    def variable(self, lower: float = 0.0, upper: float = np.inf) -> tuple[int, ca.SX]:
        self.variables.append(symbol := ca.SX.sym("multiplier"))
        self.lower.append(lower)
        self.upper.append(upper)
        return len(self.lower) - 1, symbol

    def added(self, expression: ca.SX) -> int:
        self.expressions.append(expression)
        return len(self.expressions) - 1

    def require(self, rows: ca.SX, equality: Sequence[bool]) -> None:
        self.rows += [(self.added(row), bool(equal)) for row, equal in zip(ca.vertsplit(rows), equality, strict=True)]


class Relaxation:
    """Its lowest objective is a bound on the leader's. Cuts tighten it.

    A follower's conditions are in the variables that its statement owns. `integer` marks those of x and y.
    """

    def __init__(
        self, leader: Statement, followers: Sequence[Statement], decisions: Program, integer: Mask, rivals: bool = False
    ) -> None:
        self._among_rivals = rivals
        self._point, self._decisions, shared = leader.symbols, decisions, len(leader.own)
        corners = [(chosen(f.symbols, np.arange(len(f.own)) >= shared)) for f in followers]
        added = sum(part.numel() for part in corners)
        self._primal = shared + added
        self._stated = stated = _System(
            [self._point, *corners], [*leader.lower, *[-np.inf] * added], [*leader.upper, *[np.inf] * added],
            [leader.objective],
        )  # fmt: skip
        stated.require(leader.rows, leader.equality.tolist())
        for follower in followers:
            _add_conditions(stated, follower)
        self._integer = np.pad(integer, (0, len(stated.lower) - shared))
        self._binary = self._integer & (np.array(stated.lower) >= 0) & (np.array(stated.upper) <= 1)
        for symbols, multiples in stated.duals:
            stated.expressions[0] = substitute(stated.expressions[0], symbols, multiples)
        self._forms = Forms(ca.vertcat(*stated.variables), ca.vertcat(*stated.expressions))
        self._objective = self._forms.rows[0]
        self.objective_size = size_of(leader.forms.rows[0] if stated.duals else self._objective)
        self._objective = simplified(self._objective, [self._forms.rows[zero] for zero in stated.zeros], self._primal)
        for gap in (gap for _, gap in stated.followers if gap is not None):
            self._objective = without_products(self._objective, self._forms.rows[gap])
        if rivals:
            rows, pairs = self._forms.rows, [pair for each, _ in stated.followers for pair in each]
            equalities = [rows[row] for row, equal in stated.rows if equal]
            for idle in idle_multipliers(equalities, [(rows[row], m) for row, m in pairs], stated.lower, stated.upper):
                stated.upper[idle] = 0.0
        self._cuts, self._sources = list[Forms](), list[Cut]()
        for choices in (choices for follower in followers for choices in _upward_bends(follower, shared)):
            self.cut(Cut(choices))

    @property
    def is_quadratic(self) -> bool:
        return all(f.nodes[at].operation in _PLAIN for f in (self._forms, *self._cuts) for at in f.within(f.rows))

    @cached_property
    def _rows(self) -> list[tuple[Form, bool]]:
        rows = [(self._forms.rows[row], equal) for row, equal in self._stated.rows]
        if not self._among_rivals:
            return rows
        equalities = thinned([form for form, equal in rows if equal])
        return [*((form, True) for form in equalities), *(row for row in rows if not row[1])]

    @cached_property
    def _objectives(self) -> list[Squares | None]:
        """The first is in use. None stands for the plain one."""
        stated, forms = self._stated, self._forms.rows
        known = Conditions(
            self._decisions.size, self._primal, (np.array(stated.lower), np.array(stated.upper)),
            [(own, [forms[row] for row in rows]) for own, rows in stated.stationary],
            [(forms[row], equal) for row, equal in stated.rows],
            {multiplier: forms[row] for pairs, _ in stated.followers for row, multiplier in pairs},
        )  # fmt: skip
        return [squares, None] if (squares := convexified(self._objective, known)) else [None]

    @cached_property
    def _has_linear_rows(self) -> bool:
        rows = [self._objective, *(self._forms.rows[row] for row, _ in self._stated.rows)]
        return all(is_linear(term) for row in rows for term in row)

    @property
    def is_linear(self) -> bool:
        """So its optimum is a vertex, which SCIP finds to all digits."""
        return not self._cuts and self._has_linear_rows

    @property
    def took_steps(self) -> bool:
        return any(cut.steps for cut in self._sources)

    def cut(self, cut: Cut) -> None:
        self._cuts.append(Forms(self._point, cut.choices))
        self._sources.append(cut)

    def drop_objective(self) -> bool:
        """Give up this form of it, if there is another."""
        if has_another := len(self._objectives) > 1:
            del self._objectives[0]
        return has_another

    def swap_objective(self) -> bool:
        """Turn to its other form, unless the restated one is wholly convex."""
        if swaps := len(self._objectives) > 1 and any(squares.products for squares in self._objectives if squares):
            self._objectives.reverse()
        return swaps

    def model(self, unit: float, seed: int) -> Scip:
        model = self._uncut(unit, seed)
        for cut in self._cuts:
            model.require_any(cut, cut.rows)
        return model

    def paired(self, unit: float) -> Paired | None:
        """As matrices, with a slack for each complementary row, if nothing else is needed to state it."""
        stated, forms = self._stated, self._forms.rows
        pairs = [pair for each, _ in stated.followers for pair in each]
        gaps = [forms[gap] for _, gap in stated.followers if gap is not None and all(map(is_linear, forms[gap]))]
        rows = [*((forms[row], True) for row, _ in pairs), *self._rows, *((gap, False) for gap in gaps)]
        if (
            not (pairs and self.is_linear)
            or self._decisions.choices
            or not all(is_linear(t) for f, _ in rows for t in f)
        ):
            return None
        count, added = len(stated.lower), (0, len(pairs))
        sized = [(form, size_of(form)) for form, _ in rows]
        matrix, constants = as_matrix([{t: c / size for t, c in form.items()} for form, size in sized], count)
        cost, (constant,) = as_matrix([self._objective], count + len(pairs))
        return Paired(
            cost.toarray().ravel() / unit, constant / unit,
            sparse.hstack([matrix, sparse.eye_array(len(rows), len(pairs))], format="csr"),
            (np.where([equal for _, equal in rows], -constants, -np.inf), -constants),
            (np.pad(stated.lower, added), np.pad(stated.upper, added, constant_values=np.inf)),
            np.pad(self._integer, added), np.array([(count + i, force) for i, (_, force) in enumerate(pairs)]),
        )  # fmt: skip

    def limit_from(self, point: Array, unit: float, seed: int) -> Scip:
        """With the integers and the choices of this point, and without the steps that made those strict."""
        model = self._uncut(unit, seed)
        for j in np.flatnonzero(self._integer).tolist():
            model.require_linear({j: 1.0}, point[j], point[j])
        for forms, cut in zip(self._cuts, self._sources, strict=True):
            values = ca.evalf(substitute(cut.choices, self._point, ca.SX(ca.DM(point)))).full().ravel()
            form = forms.rows[taken := int(np.nanargmin(values / [size_of(form) for form in forms.rows]))]
            step = cut.step_by_choice[taken]
            model.require(forms, form | {(): form.get((), 0.0) - step - max(values[taken], 0)})
        return model

    def _uncut(self, unit: float, seed: int) -> Scip:
        stated, forms = self._stated, self._forms
        model = Scip(np.array(stated.lower), np.array(stated.upper), self._integer, seed)
        if squares := self._objectives[0]:
            model.minimise_squares(forms, self._objective, squares, unit)
        else:
            objective, sums = factored(self._objective, self._decisions.size if self._among_rivals else 0)
            model.minimise(forms, objective, unit, sums)
        for form, equal in self._rows:
            model.require(forms, form, equal)
        for variable, values in self._decisions.choices.items():
            model.one_of(variable, values)
        for first, second in stated.exclusive:
            model.one_is_zero(first, second)
        for pairs, gap in stated.followers:
            self._add_optimality(model, pairs, None if gap is None else forms.rows[gap])
        return model

    def _add_optimality(self, model: Scip, pairs: list[tuple[int, int]], gap: Form | None) -> None:
        forms, products = self._forms, [term for term in gap or () if not is_linear(term)]
        factors = {term[0] if isinstance(term, tuple) else -1 for term in products}
        # Once the binaries are settled such a gap is linear, and says all that complementarity would.
        switched = -1 not in factors and self._binary[[*factors]].all()
        # So it is once the leader's few factors are, and splitting their ranges then beats a long list of pairs.
        split = len(factors) <= _FEW_FACTORS and len(pairs) > _MANY_PAIRS and all(map(self._is_boxed, factors))
        if gap and (switched or split):
            for row, _ in pairs:
                model.require(forms, forms.rows[row])
            return model.require_switched(forms, gap) if switched else model.require(forms, gap, equal=True)
        for row, multiplier in pairs:
            model.complementary(forms, forms.rows[row], multiplier)
        # A product with a multiplier has no bounds, and so no useful relaxation.
        is_primal = all(isinstance(term, tuple) and term[1] < self._primal for term in products)
        # If all else is linear, products slow each node by more than they tighten it.
        if gap and is_primal and not (products and self.is_linear):
            model.require(forms, gap, implied=True)
        return None

    def _is_boxed(self, variable: int) -> bool:
        leader = self._decisions
        return 0 <= variable < leader.size and bool(np.isfinite(leader.upper[variable] - leader.lower[variable]))


def relaxation_of(problem: Problem, plan: Plan) -> Relaxation:
    """The tree's handlers stand in for conditions. A follower of which only the value counts needs no rows either."""
    (leader, *players), followers = problem.players, []
    for k, player in enumerate(players):
        if k in plan.valued:
            followers.append(player.stated.only(~depends_on(player.stated.rows, player.program.variables)))
        else:
            followers.append(
                player.stated.only() if k in plan.handled.keys() - plan.tracked else player.continuous_part
            )
    return Relaxation(leader.stated, followers, leader.program, plan.kept_integer, problem.has_rivals)


def _add_conditions(stated: _System, follower: Statement) -> None:
    """KKT conditions, or Fritz John's where a row is curved, since those need no constraint qualification."""
    y, lower, upper = follower.variables, follower.lower[follower.own], follower.upper[follower.own]
    if not (follower.own.any() and follower.smooth):
        return stated.require(follower.rows, follower.equality.tolist())
    binding = depends_on(follower.rows, y)
    stated.require(chosen(follower.rows, ~binding), follower.equality[~binding].tolist())
    limits, pinned = bounds_as_rows(y, lower, upper)
    own_rows = ca.vertsplit(follower.rows)
    # Where a dual is asked for, a reply without multipliers does not count.
    bends = follower.curved[1:] & (follower.pricing is None)
    rows = [(own_rows[i], follower.equality[i], bends[i]) for i in np.flatnonzero(binding)]
    rows += [(row, equal, False) for row, equal in zip(ca.vertsplit(limits), pinned, strict=True)]
    weights, multipliers, pairs, priced = list[ca.SX](), list[ca.SX](), [], ca.SX(0)
    for row, equal, curved in rows:
        clock.check()
        position, multiplier = stated.variable(-np.inf if equal and not curved else 0.0, 1.0 if curved else np.inf)
        weights += [multiplier] * bool(curved)
        if equal and curved:
            opposite, weight = stated.variable(0.0, 1.0)
            stated.exclusive.append((position, opposite))
            weights.append(weight)
            multiplier = multiplier - weight
        if equal:
            stated.require(row, [True])
        else:
            pairs.append((stated.added(row), position))
        priced += multiplier * row
        multipliers.append(multiplier)
    objective = follower.objective / size_of(follower.forms.rows[0])
    if weights:
        stated.require(sum(weights, own := stated.variable(0.0, 1.0)[1]) - 1, [True])
        objective *= own
    stated.require(slopes := ca.densify(gradient(objective + priced, y)), [True] * len(lower))
    own_shared = np.flatnonzero(follower.own[: stated.variables[0].numel()])
    stated.stationary.append((own_shared, [row for row, _ in stated.rows[-len(lower) :]]))
    if pricing := follower.pricing:
        sizes = np.array([size_of(form) for form in follower.forms.rows])
        rescaled = sparse.csc_matrix(pricing.weights @ sparse.diags_array(sizes[0] / sizes[1:]))[:, binding]
        duals = ca.DM(rescaled) @ ca.vertcat(ca.SX(0, 1), *multipliers[: binding.sum()])
        stated.require(pricing.symbols - duals, [True] * duals.numel())
        stated.duals.append((pricing.symbols, ca.densify(duals)))
        zeros = [
            *ca.vertsplit(y * slopes),
            *(multiplier * row for multiplier, (row, *_) in zip(multipliers, rows, strict=True)),
        ]
        stated.zeros += map(stated.added, zeros)
    gap = None
    if not follower.curved.any():
        # Stationarity makes the Lagrangian level in y, and complementarity makes it equal to the objective.
        gap = stated.added(objective - substitute(objective + priced, y, ca.SX.zeros(len(lower))))
    return stated.followers.append((pairs, gap))


def _upward_bends(follower: Statement, shared: int) -> Iterator[ca.SX]:
    """A variable that is in no row lies at a bound, or where the objective does not bend down along it."""
    if len(follower.own) > shared or not follower.curved[0] or not follower.polynomial or follower.convex:
        return
    y, lower, upper = follower.variables, follower.lower[follower.own], follower.upper[follower.own]
    in_rows = ca.which_depends(follower.rows, y, 1, False) if follower.rows.numel() else [False] * len(lower)
    bends = ca.diag(hessian(follower.objective, y)[0])
    for j in np.flatnonzero(~np.array(in_rows, bool)).tolist():
        if not (bends[j].is_zero() or (bends[j].is_constant() and float(bends[j]) > 0)):
            ends = [sign * (y[j] - end) for sign, end in ((1, lower[j]), (-1, upper[j])) if np.isfinite(end)]
            yield ca.vertcat(-bends[j], *ends)
