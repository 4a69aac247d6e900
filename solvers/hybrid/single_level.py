"""The problem with each follower replaced by its KKT conditions. Its solutions are only candidates."""

import casadi as ca
import numpy as np

from stackelberg.instances.fields import Array

from ..search.space import Space
from ..symbolic.batch import Batch
from ..symbolic.ipopt import Ipopt
from ..symbolic.problem import Problem

MOST_RIVALS = 3


class SingleLevel:
    """The unknowns are x (in logarithms where positive), y, and a multiplier and a slack for each row.

    Complementarity is relaxed and then tightened, and a last solve fixes which rows bind. A rival is a
    reply that beat an earlier solution: the follower must do at least as well as with it.
    """

    def __init__(self, problem: Problem, space: Space) -> None:
        self._space, self._size = space, space.size + problem.reply_size
        leader, followers = problem.leader, problem.followers
        conditions, objectives, row_units = [], [], []
        self._equality = np.concatenate([follower.rows_with_bounds[1] for follower in followers])
        multipliers, slacks = (ca.SX.sym(name, len(self._equality)) for name in ("multipliers", "slacks"))
        units = ca.SX.sym("units", len(followers))
        row_scales = ca.SX.sym("row_scales", len(self._equality))
        rows, first = [], 0
        for k, follower in enumerate(followers):
            own = ca.vertcat(follower.rounded[1], follower.rows_with_bounds[0][len(follower.equality) :, 0])
            held = slice(first, first := first + own.numel())
            objectives.append(follower.rounded[0] / units[k])
            rows.append(own / row_scales[held, 0])
            row_units.append(ca.fabs(ca.jacobian(follower.rows_with_bounds[0], follower.variables)) @ follower.widths)
            conditions.append(ca.gradient(objectives[k] + ca.dot(multipliers[held, 0], rows[k]), follower.variables))

        relaxation = ca.SX.sym("relaxation")
        rivals, enforced = ca.SX.sym("rivals", problem.reply_size, MOST_RIVALS), ca.SX.sym("enforced", MOST_RIVALS)
        values = ca.vertcat(*objectives)
        cuts = [
            (values - ca.substitute(values, problem.y, rivals[:, r])) * enforced[r] + enforced[r] - 1
            for r in range(MOST_RIVALS)
        ]
        equalities = ca.vertcat(*conditions, ca.vertcat(*rows) + slacks)
        inequalities = ca.vertcat(ca.dot(multipliers, slacks) - relaxation, *cuts)
        kinds = [leader.equality, np.ones(equalities.numel(), bool), np.zeros(inequalities.numel(), bool)]

        u = ca.SX.sym("u", space.size)
        x = ca.vertcat(ca.SX(0, 1), *(ca.exp(u[j]) if positive else u[j] for j, positive in enumerate(space.positive)))
        everything = [leader.rounded[0], ca.vertcat(leader.rounded[1], equalities, inequalities), leader.widths]
        objective, constraints, widths = ca.substitute(everything, [problem.x], [x])
        widths = ca.if_else(ca.DM(space.positive.astype(float)), 1, widths) if space.size else widths
        self._ipopt = Ipopt(
            ca.vertcat(u, problem.y, multipliers, slacks),
            ca.vertcat(relaxation, units, row_scales, ca.vec(rivals), enforced),
            objective, constraints, np.concatenate(kinds),
            widths=ca.vertcat(widths, *(f.widths for f in followers), ca.DM.ones(2 * len(self._equality))),
            rounding=leader.rounding,
            options={"max_iter": 80, "tol": 1e-8, "compl_inf_tol": 1e-8, "constr_viol_tol": 1e-11,
                     "bound_push": 1e-4, "bound_frac": 1e-4},
        )  # fmt: skip

        changes = []
        for follower in followers:
            hessian, gradient = ca.hessian(follower.objective, follower.variables)
            changes.append(ca.mmax((ca.fabs(gradient) + ca.fabs(ca.diag(hessian)) * follower.widths) * follower.widths))
        plain_rows = ca.vertcat(*(follower.rows_with_bounds[0] for follower in followers))
        self._scales = Batch([problem.x, problem.y], [ca.vertcat(*changes), ca.vertcat(*row_units), plain_rows])
        self._reply_bounds = problem.reply_bounds

    @np.errstate(all="ignore")
    def solve(
        self, x: Array, y: Array, relaxations: tuple[float, ...], rivals: list[Array], whole: bool = True
    ) -> tuple[Array, Array] | None:
        """A local solution from (x, y). Integers stay as they are if `whole`, and are relaxed otherwise.

        Without `relaxations`, the rows that bind at (x, y) stay the ones that bind.
        """
        space, equality = self._space, self._equality
        units, row_scales, rows = self._scales.one(x, y)
        units, row_scales = (np.where((scale > 1e-100) & (scale < 1e100), scale, 1.0) for scale in (units, row_scales))
        slacks = np.nan_to_num(-rows / row_scales).clip(0) * ~equality
        point = np.concatenate([space.coordinates(x), y, np.where(slacks < 1e-6, 0.3, 1e-3), slacks])
        pinned = space.integer & whole
        ends = [space.coordinates(np.where(pinned, x, end)) for end in (space.lower, space.upper)]
        lower = np.concatenate([ends[0], self._reply_bounds[0], np.where(equality, -np.inf, 0), np.zeros(len(rows))])
        upper = np.concatenate(
            [ends[1], self._reply_bounds[1], np.full(len(rows), np.inf), np.where(equality, 0, np.inf)]
        )
        padded = [*rivals, *[y] * MOST_RIVALS][:MOST_RIVALS]
        given = np.concatenate([units, row_scales, *padded, np.arange(MOST_RIVALS) < len(rivals)])

        runaway = 100 * (np.abs(space.coordinates(x)).max(initial=0) + 1)
        for relaxation in relaxations:
            point, status = self._ipopt.solve(point, np.append(relaxation, given), lower, upper)
            if status == "infeasible" or not np.isfinite(point).all():
                return None
            if status == "unbounded":
                break
            if status == "failed" and np.abs(point[: space.size] - space.coordinates(x)).max(initial=0) > runaway:
                return None
        if not equality.all() or not relaxations:
            multipliers, slacks = np.split(point[self._size :], 2)
            binds = equality | (slacks < (multipliers if relaxations else 1e-6))
            upper[self._size :] = np.where(np.concatenate([~binds, binds]), 0, np.inf)
            settled, status = self._ipopt.solve(point, np.append(1.0, given), lower, upper)
            if status != "solved" and relaxations:
                upper[self._size :] = np.concatenate([np.full(len(rows), np.inf), np.where(equality, 0, np.inf)])
                settled, _ = self._ipopt.solve(point, np.append(1e-10, given), lower, upper)
            point = settled
        return space.confine(space.values(point[: space.size])), point[space.size : self._size]
