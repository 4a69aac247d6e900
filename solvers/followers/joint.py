"""Solve all followers' KKT conditions at once, by Newton's method on the Fischer–Burmeister equations."""

from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.solvers.symbolic.batch import Batch
from stackelberg.solvers.symbolic.derivatives import gradient, jacobian
from stackelberg.solvers.symbolic.problem import Problem
from stackelberg.solvers.symbolic.program import chosen

from .matrices import Pattern, best_multipliers

_STEPS, _SETTLED, _NEAR_ENOUGH, _ACTIVE = 60, 1e-14, 1e-10, 1e-5
# The damping of Levenberg and Marquardt, which also copes with a continuum of solutions.
_LEAST_DAMPING, _MOST_DAMPING = 1e-13, 1e4
_MOST_DENSE = 700


class JointConditions:
    """Integers stay as they are. Everything is scaled to about 1 at the start of a solve."""

    def __init__(self, problem: Problem) -> None:
        followers, self._bounds = problem.followers, problem.reply_bounds
        self._free = ~problem.integer[problem.leader.size :]
        self._free[problem.prices] = False
        self._equality = np.concatenate([follower.rows_with_bounds[1] for follower in followers])
        each = [ca.SX.sym("multipliers", len(follower.rows_with_bounds[1])) for follower in followers]
        slopes = [
            gradient(f.objective + ca.dot(multipliers, f.rows_with_bounds[0]), f.variables)
            for f, multipliers in zip(followers, each, strict=True)
        ]
        moving, multipliers = self._free[: problem.prices.start], ca.vertcat(*each)
        values = ca.vertcat(chosen(ca.vertcat(*slopes), moving), *(f.rows_with_bounds[0] for f in followers))
        self._pattern = Pattern(jacobian(values, ca.vertcat(chosen(problem.y, self._free), multipliers)))
        inputs = [problem.x, problem.y, multipliers]
        self._values, self._slopes = Batch(inputs, [values]), Batch(inputs, [self._pattern.entries])
        reaches = [(f.widths, f.objective_reach, f.row_reaches) for f in followers]
        self._reaches = Batch(inputs[:2], [ca.vertcat(*parts) for parts in zip(*reaches, strict=True)])
        self._of_variables = np.repeat(np.arange(len(followers)), [f.size for f in followers])[moving]
        self._of_rows = np.repeat(np.arange(len(followers)), [part.numel() for part in each])

    @np.errstate(all="ignore")
    def solved(self, x: Array, start: Array) -> Array | None:
        """A second pass has the scales of the first one's end."""
        y = start.clip(*self._bounds)
        for _ in range(3):
            before, (y, residual) = y, self._descended(x, y)
            if residual <= _NEAR_ENOUGH and np.allclose(y, before, rtol=0.5, atol=0.5):
                return y
            if not np.isfinite(y).all() or np.array_equal(y, before):
                break
        return None

    def _descended(self, x: Array, y: Array) -> tuple[Array, float]:
        widths, objectives, rows = (np.where((r > 1e-100) & (r < 1e100), r, 1.0) for r in self._reaches.one(x, y))
        widths, count, pattern = widths[self._free[: len(widths)]], len(self._of_variables), self._pattern
        units = np.concatenate([widths, objectives[self._of_rows] / rows])
        scales = np.concatenate([widths / objectives[self._of_variables], 1 / rows])

        def evaluated(y: Array, forces: Array) -> tuple[Array, Array]:
            values = self._values.one(x, y, forces * units[count:])[0] * scales
            slack = -values[count:]
            complementary = np.where(self._equality, slack, slack + forces - np.hypot(slack, forces))
            return np.concatenate([values[:count], complementary]), slack

        def slopes(y: Array, forces: Array) -> Array:
            return self._slopes.one(x, y, forces * units[count:])[0] * scales[pattern.rows] * units[pattern.columns]

        forces = np.zeros(len(rows))
        (residual, slack), entries, damping = evaluated(y, forces), slopes(y, forces), _LEAST_DAMPING
        if not (np.isfinite(residual).all() and np.isfinite(entries).all()):
            return y, np.inf
        if len(active := np.flatnonzero(self._equality | (slack < _ACTIVE))) and count:
            normals = pattern.matrix(entries)[:count][:, count + active].T
            forces[active] = best_multipliers(residual[:count], normals, self._equality[active])
            residual, slack = evaluated(y, forces)
        for _ in range(_STEPS):
            clock.check()
            if np.abs(residual).max(initial=0) <= _SETTLED:
                break
            matrix = self._newton_matrix(slopes(y, forces), slack, forces)
            while damping <= _MOST_DAMPING:
                step, tried = _damped_step(matrix, residual, damping), y.copy()
                tried[self._free] += step[:count] * widths
                found = evaluated(tried, forces + step[count:])
                if found[0] @ found[0] < (1 - 1e-4) * (residual @ residual):
                    break
                damping *= 100
            else:
                break
            y, forces, (residual, slack), damping = (
                tried,
                forces + step[count:],
                found,
                max(damping / 100, _LEAST_DAMPING),
            )
        return y.clip(*self._bounds), float(np.abs(residual).max(initial=0))

    def _newton_matrix(self, entries: Array, slack: Array, forces: Array) -> Any:
        pattern, count, length = self._pattern, len(self._of_variables), np.hypot(slack, forces) + 1e-300
        by_slack = np.concatenate([np.ones(count), np.where(self._equality, -1, slack / length - 1)])
        diagonal = np.concatenate([np.zeros(count), np.where(self._equality, 0, 1 - forces / length)])
        matrix = pattern.matrix(np.nan_to_num(entries, posinf=0, neginf=0) * by_slack[pattern.rows])
        if sparse.issparse(matrix) and len(diagonal) > _MOST_DENSE:
            return matrix + sparse.diags_array(diagonal)
        return (matrix.toarray() if sparse.issparse(matrix) else matrix) + np.diag(diagonal)


def _damped_step(matrix: Any, residual: Array, damping: float) -> Array:
    normal, pull = matrix.T @ matrix, -matrix.T @ residual
    shift = damping * max(normal.diagonal().max(), 1)
    if sparse.issparse(matrix):
        return np.asarray(spsolve(sparse.csc_array(normal + shift * sparse.eye_array(len(pull))), pull))
    return np.linalg.solve(normal + shift * np.eye(len(pull)), pull).astype(float)
