"""The problem with each follower replaced by its KKT conditions. Its solutions are only candidates."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from stackelberg.base.arrays import Array, Mask
from stackelberg.solvers.search.space import Space
from stackelberg.solvers.symbolic.derivatives import afford
from stackelberg.solvers.symbolic.ipopt import Ipopt, Status
from stackelberg.solvers.symbolic.problem import Problem

from .conditions import Conditions
from .settings import Relaxations

_OPTIONS = {
    "max_iter": 80, "tol": 1e-8, "compl_inf_tol": 1e-8, "constr_viol_tol": 1e-11,
    "bound_push": 1e-4, "bound_frac": 1e-4,
}  # fmt: skip
# A scaled row with less slack than this binds.
_BINDING = 1e-6
# The multipliers' starts, for rows that bind and rows that do not.
_PUSHING, _RESTING = 0.3, 1e-3
# The limit on complementarity where the binding rows cannot be fixed, and where they are.
_TIGHTEST, _IRRELEVANT = 1e-10, 1.0
# A failed solve has run off if it has moved this many times the size of its start.
_RUNAWAY = 100


class _Unknowns(NamedTuple):
    """`x` is in logarithms where it is positive."""

    x: Array
    y: Array
    multipliers: Array
    slacks: Array


class SingleLevel:
    """Complementarity is relaxed and then tightened, and a last solve fixes which rows bind."""

    def __init__(self, problem: Problem, space: Space) -> None:
        self._space, self._reply_bounds = space, problem.reply_bounds
        self._conditions = Conditions(problem)
        self._ipopt = _compiled(problem, space, self._conditions)

    @np.errstate(all="ignore")
    def solve(
        self, x: Array, y: Array, relaxations: Relaxations, rivals: list[Array], whole: bool = True
    ) -> tuple[Array, Array] | None:
        """A local solution from (x, y). Integers stay as they are if `whole`, and are relaxed otherwise.

        Without `relaxations`, the rows that bind at (x, y) stay the ones that bind.
        """
        space, equality = self._space, self._conditions.equality
        given, slacks = self._conditions.at(x, y, rivals)
        start = point = _Unknowns(space.coordinates(x), y, np.where(slacks < _BINDING, _PUSHING, _RESTING), slacks)
        ends = [space.coordinates(np.where(space.integer & whole, x, end)) for end in (space.lower, space.upper)]

        def solved(point: _Unknowns, relaxation: float, binds: Mask | None = None) -> tuple[_Unknowns, Status]:
            lower, upper = map(np.concatenate, self._bounds(ends, binds))
            held = np.pad(ends[0] == ends[1], (0, len(lower) - space.size))
            found, status = self._ipopt.solve(np.concatenate(point), np.append(relaxation, given), lower, upper, held)
            return _Unknowns(*np.split(found, np.cumsum([len(part) for part in point[:-1]]))), status

        for relaxation in relaxations:
            point, status = solved(point, relaxation)
            if _is_lost(point, start, status):
                return None
            if status == "unbounded":
                break
        if not relaxations:
            point, _ = solved(point, _IRRELEVANT, binds=equality | (point.slacks < _BINDING))
        elif not equality.all():
            settled, status = solved(point, _IRRELEVANT, binds=equality | (point.slacks < point.multipliers))
            point = settled if status == "solved" else solved(point, _TIGHTEST)[0]
        return space.confine(space.values(point.x)), point.y

    def _bounds(self, ends: list[Array], binds: Mask | None) -> tuple[_Unknowns, _Unknowns]:
        """Where `binds` is given, those rows have no slack and the others no multiplier."""
        equality = self._conditions.equality
        no_multiplier, no_slack = (np.zeros_like(equality), equality) if binds is None else (~binds, binds)
        return (
            _Unknowns(ends[0], self._reply_bounds[0], np.where(equality, -np.inf, 0), np.zeros(len(equality))),
            _Unknowns(
                ends[1], self._reply_bounds[1], np.where(no_multiplier, 0, np.inf), np.where(no_slack, 0, np.inf)
            ),
        )


def _is_lost(point: _Unknowns, start: _Unknowns, status: Status) -> bool:
    if status == "infeasible" or not np.isfinite(np.concatenate(point)).all():
        return True
    far = _RUNAWAY * (np.abs(start.x).max(initial=0) + 1)
    return status == "failed" and bool(np.abs(point.x - start.x).max(initial=0) > far)


def _compiled(problem: Problem, space: Space, conditions: Conditions) -> Ipopt:
    leader, extra = problem.leader, ca.vertcat(conditions.multipliers, conditions.slacks)
    rows = ca.vertcat(leader.rounded[1], conditions.equalities, conditions.inequalities)
    equality = np.concatenate(
        [leader.equality, np.ones(conditions.equalities.numel(), bool), np.zeros(conditions.inequalities.numel(), bool)]
    )
    u = ca.SX.sym("u", space.size)
    x = ca.vertcat(ca.SX(0, 1), *(ca.exp(u[j]) if positive else u[j] for j, positive in enumerate(space.positive)))
    afford(rows, leader.rounded[0])
    objective, rows, widths = ca.substitute([leader.rounded[0], rows, leader.widths], [problem.x], [x])
    widths = ca.if_else(ca.DM(space.positive.astype(float)), 1, widths) if space.size else widths
    widths = ca.vertcat(widths, *(follower.widths for follower in problem.responders), ca.DM.ones(extra.numel()))
    return Ipopt(
        ca.vertcat(u, problem.y, extra), conditions.parameters, objective, rows, equality,
        widths=widths, rounding=leader.rounding, options=_OPTIONS,
    )  # fmt: skip
