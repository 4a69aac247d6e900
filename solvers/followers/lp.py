"""A linear problem at one decision of the leader, and the set of all its optima."""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Mask
from stackelberg.solvers.symbolic.classes import Player
from stackelberg.solvers.symbolic.derivatives import afford, jacobian
from stackelberg.solvers.symbolic.ipopt import Status

from .milp import Milp

TOLERANCES = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
# A reduced cost or a slack below this share of its parts is none.
_LEVEL = 1e-9


@dataclass(frozen=True)
class Lp:
    """Minimise cost·v with matrix·v + constants ≤ 0, or = 0 where `equality`."""

    cost: Array
    matrix: sparse.csr_array
    constants: Array
    equality: Mask
    lower: Array
    upper: Array
    integer: Mask

    def solved(self, start: Array | None = None, leniency: float = 1.0) -> tuple[Array, "Lp"] | None:
        """A proven optimum, and this problem cut down to all its optima, or with `leniency` to the near ones."""
        if not self.integer.any():
            return self._by_simplex(leniency * _LEVEL)
        point, status = self.by_branching(start)
        if point is None or status != "solved":
            return None
        matrix = sparse.vstack([self.matrix, sparse.csr_array([self.cost])], format="csr")
        ceiling = self.cost @ point + (leniency - 1) * _LEVEL / 2 * abs(self.cost @ point)
        constants, equality = np.append(self.constants, -ceiling), np.append(self.equality, False)
        return point, replace(self, matrix=matrix, constants=constants, equality=equality)

    def by_branching(self, start: Array | None = None) -> tuple[Array | None, Status]:
        kept = np.diff(self.matrix.indptr) > 0
        if not all(np.isfinite(part).all() for part in (self.cost, self.matrix.data, self.constants[kept])):
            return None, "failed"
        milp = Milp(self.cost, self.matrix[kept], self.equality[kept], (self.lower, self.upper), self.integer)
        return milp.solve(-self.constants[kept], start)

    def _by_simplex(self, level: float) -> tuple[Array, "Lp"] | None:
        """Its multipliers must confirm the optimum."""
        sizes = abs(self.matrix).max(axis=1).toarray().ravel() if self.matrix.nnz else np.zeros(len(self.constants))
        # The check itself judges the rows that no reply can change.
        kept = sizes > 0
        matrix, limits = sparse.diags_array(1 / sizes[kept]) @ self.matrix[kept], -self.constants[kept] / sizes[kept]
        cost, equal = self.cost / (np.abs(self.cost).max() or 1), self.equality[kept]
        if not all(np.isfinite(part).all() for part in (cost, matrix.data, limits)):
            return None
        clock.check()
        found = linprog(
            cost, matrix[~equal], limits[~equal], matrix[equal], limits[equal], np.stack([self.lower, self.upper], 1),
            method="highs-ds", options=TOLERANCES | {"time_limit": min(max(clock.seconds_left(), 0), 1e9)},
        )  # fmt: skip
        if found.status:
            return None
        point, forces = found.x.clip(self.lower, self.upper), np.zeros(len(limits))
        forces[~equal], forces[equal] = -found.ineqlin.marginals.clip(max=0), -found.eqlin.marginals
        reduced, parts = cost + matrix.T @ forces, np.abs(cost) + abs(matrix).T @ np.abs(forces)
        at_lower, at_upper = (sign * reduced > level * parts + 1e-15 for sign in (1, -1))
        pressing = np.abs(forces) > level * np.where(equal, 0, _least_in_rows(matrix, parts))
        slack = np.abs(limits - matrix @ point) > _LEVEL * (abs(matrix) @ np.abs(point) + np.abs(limits)) + 1e-12
        if (pressing & slack).any() or (point != self.lower)[at_lower].any() or (point != self.upper)[at_upper].any():
            return None
        equality, held = self.equality.copy(), at_lower | at_upper
        equality[kept] |= pressing
        lower, upper = np.where(held, point, self.lower), np.where(held, point, self.upper)
        return point, replace(self, equality=equality, lower=lower, upper=upper)


def _least_in_rows(matrix: sparse.csr_array, parts: Array) -> Array:
    """For each row, the multiplier that would outweigh the cheapest of its variables."""
    if not matrix.nnz:
        return np.zeros(matrix.shape[0])
    weights = abs(matrix) @ sparse.diags_array(1 / np.where(parts > 0, parts, np.inf))
    return 1 / weights.max(axis=1).toarray().ravel().clip(1e-300)


class Coefficients:
    """Of expressions that are linear in `variables`, at any value of `given`."""

    def __init__(self, expressions: ca.SX, variables: ca.SX, given: ca.SX) -> None:
        slopes, self._origin = jacobian(expressions, variables), np.zeros(variables.numel())
        afford(expressions, slopes, passes=2)
        self._function = ca.Function("coefficients", [variables, given], [ca.densify(expressions), slopes])

    def __call__(self, x: Array) -> tuple[Array, sparse.csr_array, Array]:
        """The first one's slopes, and the others' slopes and constants."""
        constants, slopes = self._function(self._origin, x)
        matrix = sparse.csr_array(slopes.sparse())
        matrix.eliminate_zeros()
        return matrix[[0]].toarray().ravel(), matrix[1:], constants.full().ravel()[1:]


class FollowersLp:
    """Of a follower that is linear once its corners are lifted."""

    def __init__(self, player: Player) -> None:
        self._stated = stated = player.lifted
        self._coefficients = Coefficients(stated.expressions, stated.variables, player.program.given)
        self._integer = np.pad(player.program.integer, (0, stated.own.sum() - player.program.size))

    def at(self, x: Array) -> Lp:
        stated = self._stated
        lower, upper = stated.lower[stated.own], stated.upper[stated.own]
        return Lp(*self._coefficients(x), stated.equality, lower, upper, self._integer)
