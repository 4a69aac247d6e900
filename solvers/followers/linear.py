"""A linear follower's best replies, and the leader's favourite among them, by HiGHS."""

from dataclasses import replace
from functools import cached_property, lru_cache

import casadi as ca
import numpy as np
from scipy import sparse

from stackelberg.base.arrays import Array, Mask
from stackelberg.solvers.symbolic.derivatives import depends_on
from stackelberg.solvers.symbolic.problem import Problem
from stackelberg.solvers.symbolic.program import chosen

from .lp import Coefficients, FollowersLp, Lp

# A point is checked several times on its way to being the answer.
_REMEMBERED = 8


class _InDoubtError(Exception):
    """It keeps a failure from being remembered, since more time may mend it."""


class LinearReplies:
    """For problems whose followers are all linear, with or without integers, once their corners are lifted."""

    def __init__(self, problem: Problem, leniency: float) -> None:
        self._problem, self._leniency, (self._leader, *self._followers) = problem, leniency, problem.players
        self._problems = [FollowersLp(follower) for follower in self._followers]
        self._optima = lru_cache(_REMEMBERED * len(self._followers))(self._find_optima)
        self._favourite = lru_cache(_REMEMBERED)(self._find_favourite)

    def best(self, k: int, x: Array) -> Array | None:
        """None if there is no optimum, or if there is any doubt."""
        try:
            return self._optima(k, x.tobytes())[0][: self._followers[k].program.size].copy()
        except _InDoubtError:
            return None

    def preferred(self, x: Array, prices: Array) -> Array | None:
        """Among all best replies, at these duals. None unless the leader is linear in the replies."""
        try:
            return (
                None
                if self._leaders_view is None
                else np.append(self._favourite(x.tobytes(), prices.tobytes()), prices)
            )
        except _InDoubtError:
            return None

    def _find_optima(self, k: int, x: bytes) -> tuple[Array, Lp]:
        if (found := self._problems[k].at(np.frombuffer(x)).solved(leniency=self._leniency)) is None:
            raise _InDoubtError
        return found

    def _find_favourite(self, x: bytes, prices: bytes) -> Array:
        assert self._leaders_view is not None
        coefficients, equality = self._leaders_view
        points, faces = zip(*(self._optima(k, x) for k in range(len(self._followers))), strict=True)
        replies = np.concatenate(
            [np.arange(len(face.cost)) < p.program.size for face, p in zip(faces, self._followers, strict=True)]
        )
        spread = sparse.eye_array(len(replies), format="csr")[replies]
        cost, matrix, constants = coefficients(np.frombuffer(x + prices))
        if len(faces) == 1 and not len(equality) and is_multiple(cost @ spread, faces[0].cost):
            return np.asarray(points[0][replies])
        joint = Lp(
            cost @ spread,
            sparse.vstack([sparse.block_diag([face.matrix for face in faces]), matrix @ spread], format="csr"),
            np.concatenate([*(face.constants for face in faces), constants]),
            np.concatenate([*(face.equality for face in faces), equality]),
            *(np.concatenate([getattr(face, part) for face in faces]) for part in ("lower", "upper", "integer")),
        )
        if (found := joint.solved(np.concatenate(points))) is None:
            raise _InDoubtError
        return found[0][replies]

    @cached_property
    def _leaders_view(self) -> tuple[Coefficients, Mask] | None:
        program, expressions = self._leader.program, self._leader.stated.expressions
        if not is_linear_in_replies(problem := self._problem):
            return None
        replies, prices = ca.vertsplit(problem.y, [0, problem.prices.start, problem.reply_size])
        involved = np.append(True, depends_on(expressions, replies)[1:])
        coefficients = Coefficients(chosen(expressions, involved), replies, ca.vertcat(problem.x, prices))
        return coefficients, program.equality[involved[1:]]


def is_multiple(cost: Array, other: Array) -> bool:
    factor = cost @ other / (other @ other or 1)
    return bool(np.allclose(cost, factor * other, rtol=1e-13, atol=0))


def is_linear_in_replies(problem: Problem) -> bool:
    """Whether the leader is, at any decisions and duals."""
    leader, places = problem.players[0], np.arange(-problem.leader.size, problem.reply_size)
    in_replies = replace(leader.stated, own=(places >= 0) & (places < problem.prices.start))
    return not in_replies.curved.any() and (leader.program.is_plain or in_replies.smooth)
