"""A linear follower's best replies, and the leader's favourite among them, by HiGHS's simplex method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Mask
from stackelberg.solvers.symbolic.classes import Player, Statement
from stackelberg.solvers.symbolic.derivatives import afford, depends_on, jacobian
from stackelberg.solvers.symbolic.program import chosen

_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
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

    def solved(self) -> tuple[Array, "Lp"] | None:
        """An optimum that its multipliers confirm, and this problem cut down to all its optima."""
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
            method="highs-ds", options=_OPTIONS | {"time_limit": min(max(clock.seconds_left(), 0), 1e9)},
        )  # fmt: skip
        if found.status:
            return None
        point, forces = found.x.clip(self.lower, self.upper), np.zeros(len(limits))
        forces[~equal], forces[equal] = -found.ineqlin.marginals.clip(max=0), -found.eqlin.marginals
        reduced, parts = cost + matrix.T @ forces, np.abs(cost) + abs(matrix).T @ np.abs(forces)
        at_lower, at_upper = (sign * reduced > _LEVEL * parts + 1e-15 for sign in (1, -1))
        pressing = np.abs(forces) > _LEVEL * np.where(equal, 0, _least_in_rows(matrix, parts))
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


class _Coefficients:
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


class LinearReplies:
    """For problems whose followers are all linear, once their corners are lifted."""

    def __init__(self, players: Sequence[Player]) -> None:
        self._leader, *self._followers = players
        x = self._leader.program.variables
        self._coefficients = [_Coefficients(p.lifted.expressions, p.lifted.variables, x) for p in self._followers]
        self._faces: dict[int, tuple[Array, Lp]] = {}

    def best(self, k: int, x: Array) -> Array | None:
        """None if there is no optimum, or if its multipliers leave any doubt."""
        stated: Statement = self._followers[k].lifted
        problem = Lp(*self._coefficients[k](x), stated.equality, stated.lower[stated.own], stated.upper[stated.own])
        self._faces.pop(k, None)
        if (found := problem.solved()) is None:
            return None
        self._faces[k] = x, found[1]
        return found[0][: self._followers[k].program.size]

    def preferred(self, x: Array) -> Array | None:
        """Among the replies that `best` has just found at x. None unless the leader is linear in them."""
        faces = [face for _, (at, face) in sorted(self._faces.items()) if at is x]
        if len(faces) < len(self._followers) or self._leaders_view is None:
            return None
        coefficients, equality = self._leaders_view
        replies = np.concatenate(
            [np.arange(len(face.cost)) < p.program.size for face, p in zip(faces, self._followers, strict=True)]
        )
        spread, (cost, matrix, constants) = sparse.eye_array(len(replies), format="csr")[replies], coefficients(x)
        joint = Lp(
            cost @ spread,
            sparse.vstack([sparse.block_diag([face.matrix for face in faces]), matrix @ spread], format="csr"),
            np.concatenate([*(face.constants for face in faces), constants]),
            np.concatenate([*(face.equality for face in faces), equality]),
            *(np.concatenate([getattr(face, end) for face in faces]) for end in ("lower", "upper")),
        )
        return None if (found := joint.solved()) is None else found[0][replies]

    @cached_property
    def _leaders_view(self) -> tuple[_Coefficients, Mask] | None:
        program, expressions = self._leader.program, self._leader.stated.expressions
        if not is_linear_in_replies(self._leader):
            return None
        involved = np.append(True, depends_on(expressions, program.given)[1:])
        coefficients = _Coefficients(chosen(expressions, involved), program.given, program.variables)
        return coefficients, program.equality[involved[1:]]


def is_linear_in_replies(leader: Player) -> bool:
    in_replies = replace(leader.stated, own=np.arange(len(leader.stated.own)) >= leader.program.size)
    return not in_replies.curved.any() and (leader.program.is_plain or in_replies.smooth)
