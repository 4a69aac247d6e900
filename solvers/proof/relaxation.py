"""The leader's problem with each follower replaced by conditions that every best reply meets."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.solvers.symbolic.classes import Player, bounds_of
from stackelberg.solvers.symbolic.derivatives import depends_on, gradient, substitute
from stackelberg.solvers.symbolic.forms import Form, Forms, is_linear, size_of
from stackelberg.solvers.symbolic.problem import Problem
from stackelberg.solvers.symbolic.program import chosen
from stackelberg.solvers.symbolic.scip import Scip


@dataclass
class _Statement:
    """Each list holds positions in `expressions`, or among the variables."""

    variables: list[ca.SX]
    lower: list[float]
    upper: list[float]
    expressions: list[ca.SX] = field(default_factory=list)
    rows: list[tuple[int, bool]] = field(default_factory=list)
    exclusive: list[tuple[int, int]] = field(default_factory=list)
    # For each follower: its complementary rows and multipliers, and its duality gap if it is linear.
    followers: list[tuple[list[tuple[int, int]], int | None]] = field(default_factory=list)

    def variable(self, lower: float = 0.0, upper: float = np.inf) -> tuple[int, ca.SX]:
        self.variables.append(symbol := ca.SX.sym("multiplier"))
        self.lower.append(lower)
        self.upper.append(upper)
        return len(self.lower) - 1, symbol

    def added(self, expression: ca.SX) -> int:
        self.expressions.append(expression)
        return len(self.expressions) - 1

    def require(self, rows: ca.SX, equality: Sequence[bool]) -> None:
        self.rows += [(self.added(rows[i]), bool(equal)) for i, equal in enumerate(equality)]


class Relaxation:
    """Its lowest objective is a bound on the leader's. Cuts tighten it."""

    def __init__(self, problem: Problem, players: Sequence[Player]) -> None:
        leader, *followers = players
        self._point, (lower, upper) = ca.vertcat(problem.x, problem.y), bounds_of(problem)
        self._stated = stated = _Statement([self._point], lower.tolist(), upper.tolist(), [leader.objective])
        stated.require(leader.rows, leader.equality.tolist())
        for follower in followers:
            _add_conditions(stated, follower, size_of(Forms(self._point, follower.objective).rows[0]))
        self._integer = np.pad(problem.leader.integer, (0, len(stated.lower) - problem.leader.size))
        self._binary = self._integer & (np.array(stated.lower) >= 0) & (np.array(stated.upper) <= 1)
        self._forms = Forms(ca.vertcat(*stated.variables), ca.vertcat(*stated.expressions))
        self._objective = self._forms.rows[0]
        self.objective_size = size_of(self._objective)
        for gap in (gap for _, gap in stated.followers if gap is not None):
            self._objective = _without_products(self._objective, self._forms.rows[gap])
        self._cuts: list[Forms] = []

    def cut(self, follower: Player, escapes: list[int], reply: Array) -> None:
        """Wherever this reply is feasible, the follower does at least as well as with it."""
        at_reply = substitute(
            ca.vertcat(follower.objective, follower.rows[escapes, 0] if escapes else ca.SX(0, 1)),
            follower.program.variables,
            ca.SX(ca.DM(reply)),
        )
        self._cuts.append(
            Forms(
                self._point, ca.vertcat(follower.objective - at_reply[0], -at_reply[1:, 0] if escapes else ca.SX(0, 1))
            )
        )

    def model(self, unit: float, seed: int) -> Scip:
        stated, forms = self._stated, self._forms
        model = Scip(np.array(stated.lower), np.array(stated.upper), self._integer, seed)
        model.minimise(forms, self._objective, unit)
        for row, equal in stated.rows:
            model.require(forms, forms.rows[row], equal)
        for first, second in stated.exclusive:
            model.one_is_zero(first, second)
        for pairs, gap in stated.followers:
            self._add_optimality(model, pairs, None if gap is None else forms.rows[gap])
        for cut in self._cuts:
            model.require_any(cut, cut.rows)
        return model

    def _add_optimality(self, model: Scip, pairs: list[tuple[int, int]], gap: Form | None) -> None:
        forms, products = self._forms, [term for term in gap or () if not is_linear(term)]
        # Once the binaries are settled such a gap is linear, and says all that complementarity would.
        if gap and all(isinstance(term, tuple) and self._binary[term[0]] for term in products):
            for row, _ in pairs:
                model.require(forms, forms.rows[row])
            return model.require_switched(forms, gap)
        for row, multiplier in pairs:
            model.complementary(forms, forms.rows[row], multiplier)
        # A product with a multiplier has no bounds, and so no useful relaxation.
        if gap and all(isinstance(term, tuple) and term[1] < self._point.numel() for term in products):
            model.require(forms, gap, implied=True)
        return None


def _add_conditions(stated: _Statement, follower: Player, objective_size: float) -> None:
    """KKT conditions, or Fritz John's where a row is curved, since those need no constraint qualification."""
    program, y = follower.program, follower.program.variables
    if not follower.smooth:
        return stated.require(follower.rows, follower.equality.tolist())
    binding = depends_on(follower.rows, y)
    stated.require(chosen(follower.rows, ~binding), follower.equality[~binding].tolist())
    limits, pinned = (
        part[len(binding) :] for part in (ca.vertsplit(program.rows_with_bounds[0]), program.rows_with_bounds[1])
    )
    rows = [(follower.rows[int(i)], follower.equality[i], follower.curved[i]) for i in np.flatnonzero(binding)]
    weights, pairs, priced = list[ca.SX](), [], ca.SX(0)
    for row, equal, curved in [*rows, *((row, equal, False) for row, equal in zip(limits, pinned, strict=True))]:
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
    objective = follower.objective / objective_size
    if weights:
        stated.require(sum(weights, own := stated.variable(0.0, 1.0)[1]) - 1, [True])
        objective *= own
    stated.require(ca.densify(gradient(objective + priced, y)), [True] * program.size)
    gap = None
    if follower.kind == "linear":
        # Stationarity makes the Lagrangian level in y, and complementarity makes it equal to the objective.
        gap = stated.added(objective - substitute(objective + priced, y, ca.SX.zeros(program.size)))
    return stated.followers.append((pairs, gap))


def _without_products(objective: Form, gap: Form) -> Form:
    """Less the multiple of a duality gap, which is 0, that leaves the fewest products: a revenue becomes linear."""
    shared = [term for term in gap if not is_linear(term) and term in objective]
    if not shared:
        return objective
    multiple = objective[shared[0]] / gap[shared[0]]
    changed = dict(objective)
    for term, coefficient in gap.items():
        before = changed.pop(term, 0.0)
        if abs(after := before - multiple * coefficient) > 1e-13 * abs(before):
            changed[term] = after
    return min(objective, changed, key=lambda form: sum(not is_linear(term) for term in form))
