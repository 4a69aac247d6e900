"""A smooth program in a few variables, with its local optima to all digits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from stackelberg.base.arrays import Array
from stackelberg.solvers.backends.conditions import best_multipliers
from stackelberg.solvers.problem.algebra.cases import AT_MOST, BELOW, EQUAL, OPTIMAL, Case
from stackelberg.solvers.problem.algebra.signomials import Signomial, negated, variables_of
from stackelberg.solvers.problem.algebra.signs import Signs

from .enclosures import Bases, Table

# As shares of a row's size: a solve ends this near the rows that bind, and a point may miss one by this.
_BINDING, _MISSED = 1e-6, 1e-11
_NEWTON_STEPS, _DIFFERENCE, _OFF_A_POLE = 3, 1e-6, 1e-13


class Optimum(NamedTuple):
    """The `multipliers` are the rows'. They suit any bound, since none has the wrong sign."""

    point: Array
    value: float
    multipliers: Array


class SmoothProgram:
    """The closure of a case. Its `functions` are the objective, the equations and then the inequalities."""

    def __init__(self, case: Case, objective: Signomial) -> None:
        algebra, equations, plain = case.algebra, case.sides(EQUAL), Signs(case.algebra)
        rows = {frozenset((m, f"{c:.11g}") for m, c in row.items()): row for row in _inequalities(case)}
        rows = {key: row for key, row in rows.items() if not plain.is_at_least_zero(negated(row))}
        self.functions = functions = [objective, *equations, *rows.values()]
        self.variables, self.equality = sorted(variables_of(*functions)), np.arange(len(functions) - 1) < len(equations)
        self.lower, self.upper = (np.array(end)[self.variables] for end in (algebra.lower, algebra.upper))
        self.slopes = [algebra.slope(function, j) for function in functions for j in self.variables]
        self.bases = Bases([*functions, *self.slopes], self.variables, self.lower)
        self.lower = np.where(self.bases.is_root[: len(self.lower)], self.lower.clip(0), self.lower)
        self._table = Table([*functions, *self.slopes], self.bases)

    def at(self, point: Array) -> tuple[Array, Array]:
        """The values, and a row of slopes for each."""
        found, count = self._table.at(self.bases.at(point)), len(self.functions)
        return found[:count], found[count:].reshape(count, -1)

    def optimum_near(self, start: Array, margin: float = 0.0) -> Optimum | None:
        """It keeps this share of each inequality's size clear."""
        units = np.where(start != 0, np.abs(start), 1.0)
        has_pole = (self._table.exponents[:, : len(start)] < 0).any(axis=0) & (self.lower == 0)
        lower = np.where(has_pole, _OFF_A_POLE * units, self.lower)
        sizes, equal = self._sizes(start, units), self.equality
        if not np.isfinite(sizes).all():
            return None
        shifts, latest = margin * np.append(0, ~equal), dict[bytes, tuple[Array, Array]]()

        def scaled(shares: Array) -> tuple[Array, Array]:
            if (key := shares.tobytes()) not in latest:
                values, slopes = self.at(shares * units)
                values = np.where(np.isfinite(values), values / sizes + shifts, 1e30)
                latest[key] = values, np.nan_to_num(slopes * units / sizes[:, None], posinf=1e30, neginf=-1e30)
            return latest[key]

        rows = [
            {"type": kind, "fun": lambda v, k=kept: -scaled(v)[0][1:][k], "jac": lambda v, k=kept: -scaled(v)[1][1:][k]}
            for kind, kept in (("eq", equal), ("ineq", ~equal))
            if kept.any()
        ]
        end = minimize(
            lambda v: scaled(v)[0][0], start / units, jac=lambda v: scaled(v)[1][0].copy(), method="SLSQP",
            bounds=list(zip(lower / units, self.upper / units, strict=True)), constraints=rows,
            options={"ftol": 1e-13, "maxiter": 60},
        ).x * units  # fmt: skip
        units = np.maximum(np.abs(end), 1e-3 * units)
        sharp = self._sharpened(end.clip(lower, self.upper), units, shifts * sizes, lower)
        return next(filter(None, (self._optimum(point, units) for point in (sharp, end.clip(lower, self.upper)))), None)

    def _sizes(self, point: Array, units: Array) -> Array:
        values, slopes = self.at(point)
        sizes = np.abs(slopes) @ units + np.abs(values)
        return np.where(sizes == 0, 1.0, sizes)

    def _forces(self, point: Array, units: Array, shifts: Array | float = 0.0) -> Array:
        """The multipliers of the rows, and then of the lower and the upper bounds."""
        (values, slopes), sizes, axes = self.at(point), self._sizes(point, units), np.eye(len(point))
        levels = np.concatenate(
            [((values + shifts) / sizes)[1:], (self.lower - point) / units, (point - self.upper) / units]
        )
        normals, free = np.vstack([(slopes * units / sizes[:, None])[1:], -axes, axes]), self._free(len(levels))
        forces, binds = np.zeros(len(levels)), free | (levels > -_BINDING)
        if np.isfinite(slopes[0] @ units + normals.sum()):
            forces[binds] = best_multipliers(slopes[0] * units, normals[binds], free[binds])
        return forces / np.concatenate([sizes[1:], units, units])

    def _free(self, count: int) -> np.ndarray:
        return np.pad(self.equality, (0, count - len(self.equality)))

    def _sharpened(self, start: Array, units: Array, shifts: Array, lower: Array) -> Array:
        """By Newton's method, with the rows and bounds held that bind."""
        weights, below, above = np.split(self._forces(start, units, shifts), [len(shifts) - 1, -len(start)])
        point = np.where(below > 0, lower, np.where(above > 0, self.upper, start))
        moves, sizes = np.flatnonzero(below + above == 0), self._sizes(start, units)
        held = 1 + np.flatnonzero((weights != 0) | self.equality | ((self.at(start)[0] + shifts)[1:] > 0))
        weights = np.append(1, weights)
        for _ in range(_NEWTON_STEPS * bool(len(moves))):
            values, slopes = self.at(point)
            steps = _DIFFERENCE * np.diag(units)[moves]
            bends = np.array([weights @ (self.at(point + step)[1] - slopes) for step in steps]) / _DIFFERENCE
            normals = (slopes * units / sizes[:, None])[held][:, moves]
            matrix = np.block(
                [[(bends * units)[:, moves] / sizes[0], normals.T], [normals, np.zeros((len(held),) * 2)]]
            )
            wanted = np.append((weights @ slopes * units)[moves] / sizes[0], ((values + shifts) / sizes)[held])
            if not np.isfinite(matrix.sum() + wanted.sum()):
                return start
            step = np.linalg.lstsq(matrix, -wanted, rcond=1e-11)[0]
            point[moves] += step[: len(moves)] * units[moves]
            weights[held] += step[len(moves) :] * sizes[0] / sizes[held]
        is_as_good = self.at(point := point.clip(lower, self.upper))[0][0] <= self.at(start)[0][0] + _BINDING * sizes[0]
        return point if is_as_good else start

    def _optimum(self, point: Array, units: Array) -> Optimum | None:
        values, sizes = self.at(point)[0], self._sizes(point, units)
        misses = np.where(self.equality, np.abs(values[1:]), values[1:]) / sizes[1:]
        if not (np.isfinite(values).all() and (misses <= _MISSED).all()):
            return None
        return Optimum(point, float(values[0]), self._forces(point, units)[: len(misses)])

    def convex_bound(self, found: Optimum) -> float:
        """For a quadratic objective and linear rows, the least of the Lagrangian. It is −∞ unless that is convex."""
        point, units = found.point, np.where(found.point != 0, np.abs(found.point), 1.0)
        (values, slopes), forces = self.at(point), self._forces(point, units)
        weights, below, above = np.split(forces, [len(values) - 1, -len(point)])
        bends = np.array([self.at(point + step)[1][0] - slopes[0] for step in np.diag(units)]) * units
        slope, weights = (slopes[0] + weights @ slopes[1:] - below + above) * units, np.append(1, weights)
        slack = _weighted(below, point - self.lower) + _weighted(above, self.upper - point)
        # On a unit diagonal, no variable's units can hide a curvature or a slope.
        gross = (np.abs(weights) @ np.abs(slopes) + below + above) * units
        scales = 1 / np.sqrt(np.where(bends.diagonal() > 0, bends.diagonal(), np.where(gross > 0, gross, 1.0)))
        curvatures, ways = np.linalg.eigh(bends * scales * scales[:, None])
        along, is_level = ways.T @ (slope * scales), curvatures < 1e-9
        if curvatures[0] < -1e-12 or (np.abs(along) > 1e-10 * np.abs(ways.T) @ (gross * scales))[is_level].any():
            return -np.inf
        return float(weights @ values - slack - (along[~is_level] ** 2 / curvatures[~is_level]).sum() / 2)


def _inequalities(case: Case) -> list[Signomial]:
    return [*map(case.signs.simplified, case.sides(AT_MOST, OPTIMAL, BELOW))]


def _weighted(weights: Array, values: Sequence[float] | Array) -> float:
    return float(weights[weights != 0] @ np.asarray(values)[weights != 0])
