"""The followers' KKT conditions, as rows of a single-level problem."""

import casadi as ca
import numpy as np
from scipy import sparse

from stackelberg.base.arrays import Array
from stackelberg.solvers.symbolic.batch import Batch
from stackelberg.solvers.symbolic.derivatives import gradient, substitute
from stackelberg.solvers.symbolic.problem import Problem
from stackelberg.solvers.symbolic.program import Program

MOST_RIVALS = 3


class Conditions:
    """Each of a follower's rows, bounds included, gets a multiplier and a slack.

    A rival here is a reply that beat an earlier solution: the follower must do at least as well as with it.
    `parameters` holds the limit on complementarity, and then what `at` returns.
    """

    def __init__(self, problem: Problem) -> None:
        followers = problem.followers
        self.equality = np.concatenate([follower.rows_with_bounds[1] for follower in followers])
        self.multipliers, self.slacks, row_units = (
            ca.SX.sym(name, len(self.equality)) for name in ("multipliers", "slacks", "row_units")
        )
        relaxation, objective_units = ca.SX.sym("relaxation"), ca.SX.sym("objective_units", len(followers))
        rivals, enforced = ca.SX.sym("rivals", problem.reply_size, MOST_RIVALS), ca.SX.sym("enforced", MOST_RIVALS)
        self.parameters = ca.vertcat(relaxation, objective_units, row_units, ca.vec(rivals), enforced)

        objectives = ca.vertcat(*(follower.rounded[0] for follower in followers)) / objective_units
        rows = ca.vertcat(*map(_rounded_rows, followers)) / row_units
        ends = np.cumsum([0, *(len(follower.rows_with_bounds[1]) for follower in followers)]).tolist()
        stationarity = [
            gradient(objectives[k] + ca.dot(self.multipliers[own, 0], rows[own, 0]), follower.variables)
            for k, (follower, own) in enumerate(zip(followers, map(slice, ends, ends[1:]), strict=True))
        ]
        # Where a rival is not enforced, its row is the constant −1.
        no_worse = [
            (objectives[k] - substitute(objectives[k], follower.variables, rivals[problem.slices[k], r])) * enforced[r]
            + enforced[r] - 1
            for r in range(MOST_RIVALS)
            for k, follower in enumerate(followers)
            # Among many followers these rows are costly, and they add nothing where the conditions suffice.
            if not (problem.has_rivals and problem.players[k + 1].conditions_suffice)
        ]  # fmt: skip
        links = []
        for k, pricing in enumerate(player.stated.pricing for player in problem.players[1:]):
            if pricing:
                own = slice(ends[k], ends[k] + pricing.weights.shape[1])
                multipliers = objective_units[k] * self.multipliers[own, 0] / row_units[own, 0]
                links.append(pricing.symbols - ca.DM(sparse.csc_matrix(pricing.weights)) @ multipliers)
        self.equalities = ca.vertcat(*stationarity, rows + self.slacks, *links)
        self.inequalities = ca.vertcat(ca.dot(self.multipliers, self.slacks) - relaxation, *no_worse)

        measures = [(f.objective_reach, f.row_reaches, f.rows_with_bounds[0]) for f in followers]
        self._measure = Batch([problem.x, problem.y], [ca.vertcat(*parts) for parts in zip(*measures, strict=True)])

    def at(self, x: Array, y: Array, rivals: list[Array]) -> tuple[Array, Array]:
        """The parameters that scale the conditions for a start at (x, y), and the slacks there."""
        *units, rows = self._measure.one(x, y)
        objective_units, row_units = (np.where((unit > 1e-100) & (unit < 1e100), unit, 1.0) for unit in units)
        padded = [*rivals, *[y] * MOST_RIVALS][:MOST_RIVALS]
        given = np.concatenate([objective_units, row_units, *padded, np.arange(MOST_RIVALS) < len(rivals)])
        return given, np.nan_to_num(-rows / row_units).clip(0) * ~self.equality


def _rounded_rows(follower: Program) -> ca.SX:
    return ca.vertcat(follower.rounded[1], follower.rows_with_bounds[0][len(follower.equality) :, 0])
