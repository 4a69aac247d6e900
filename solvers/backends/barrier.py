"""A primal–dual interior-point method for a smooth convex program, which can stop anywhere on its central path.

Ipopt does not hand over its last factorisation, and takes seconds to set up a large program.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Mask
from stackelberg.solvers.problem.matrices import rescaled
from stackelberg.solvers.problem.program import Program

from .outcome import UNLIMITED, Limits, Outcome
from .saddle_system import SaddleSystem

_COLD_STEPS, _WARM_STEPS, _TO_BOUNDARY, _SHORT = 120, 25, 0.995, 0.3
# Residuals are settled at this share of their parts, and products within this share of their target.
_SETTLED, _CENTRED, _FINAL_GAP = 1e-9, 1e-3, 1e-13
_INFINITE, _BENT = 1e20, 10


class _Iterate(NamedTuple):
    """Bounds count as further inequalities, after the rows. An equality has a slack of 0."""

    own: Array
    multipliers: Array
    slacks: Array


class Barrier:
    def __init__(self, program: Program) -> None:
        self._whole, program = program, program.only_rows(program.properties.binding)
        self._program, self._point = program, np.zeros(program.size)
        lower, upper = program.lower[program.own], program.upper[program.own]
        lower, upper = np.where(lower > -_INFINITE, lower, -np.inf), np.where(upper < _INFINITE, upper, np.inf)
        self._ends, self._is_fixed = (lower, upper), lower == upper
        below, above = (np.flatnonzero(np.isfinite(end) & ~self._is_fixed) for end in self._ends)
        self._bounded, self._signs = np.append(below, above), np.repeat([-1.0, 1.0], [len(below), len(above)])
        self._limits, self._rows = np.append(lower[below], upper[above]), len(program.rows)
        self._is_pair = np.append(~program.equality, np.ones(len(self._bounded), bool))
        self._kept: _Iterate | None = None
        self._cold_steps = dict[float, int]()
        # In a quadratic program only the diagonal of the system changes from step to step.
        degrees, self._system, self._is_assembled = program.properties.degrees, SaddleSystem(), False
        self._is_quadratic = degrees[0] <= 2 and (degrees[1:] <= 1).all()
        self._row_units: Any = None
        self._size, self._bends = 0.0, sparse.csr_array((len(lower), len(lower)))

    def solve(self, point: Array, limits: Limits = UNLIMITED) -> Outcome:
        """Whatever it cannot settle has "failed", also where the program is infeasible or unbounded."""
        try:
            with clock.at_most(limits.seconds):
                found = self.centred(point, _FINAL_GAP, keep=False)
        except clock.OutOfTimeError:
            return Outcome("stopped")
        return Outcome("failed") if found is None else Outcome("solved", [found], multipliers=self._all_multipliers())

    def _all_multipliers(self) -> Array:
        """Those of the program `with_bound_rows`. What holds a fixed variable is left for its bound."""
        whole, upper, in_bounds = self._whole, self._ends[1], self._latest.multipliers[self._rows :]
        (in_rows := np.zeros(len(whole.rows)))[whole.properties.binding] = self.multipliers
        above = np.zeros(len(upper))
        if self._is_fixed.any():
            above -= whole.derivatives.first(self._point)[1].T @ np.append(1, in_rows)
        above[self._bounded[self._signs > 0]] = in_bounds[self._signs > 0]
        return np.concatenate([in_rows, in_bounds[self._signs < 0], above[np.isfinite(upper)]])

    def centred(self, point: Array, gap: float, keep: bool) -> Array | None:
        """The point whose duality gap is this share of the objective's parts. The next begins from one that is kept."""
        self._point, self._is_assembled = point.copy(), False
        # A warm start is given up once it has taken as many steps as a cold one did.
        most = self._cold_steps.get(gap, _WARM_STEPS) if keep else _WARM_STEPS + _COLD_STEPS
        found = self._kept and self._iterated(self._kept, gap, most)
        if not (found := found or self._iterated(self._cold(), gap, _COLD_STEPS, is_cold=True)):
            return None
        self._kept, self._latest = found if keep else self._kept, found
        self.multipliers = found.multipliers[: self._rows] / self._row_units
        return found.own.clip(*self._ends)

    def forget(self) -> None:
        """The next point is far from the one that is kept."""
        self._kept = None

    def adjoint(self, pulls: Array) -> tuple[Array, Array]:
        """The latest KKT system, solved for these columns of slopes. It gives the parts in the variables and rows."""
        wanted = np.vstack([pulls * ~self._is_fixed[:, None], np.zeros((self._rows, pulls.shape[1]))])
        found = self._system.solved(wanted)
        return found[: len(pulls)], found[len(pulls) :] / self._row_units[:, None]

    def yielding(self, marked: Mask) -> float:
        """The share by which the latest solution's marked variables move, for each share of tilt in their costs."""
        widths, slope = self._program.widths(self._point), self._functions(self._latest.own)[1]
        tilt = np.random.default_rng(0).normal(size=len(widths)) * marked * np.abs(slope * widths).max() / widths
        return float((np.abs(self.adjoint(tilt[:, None])[0][:, 0]) / widths)[marked].max(initial=0))

    def _cold(self) -> _Iterate:
        (lower, upper), program = self._ends, self._program
        margin = np.minimum(1.0, (upper - lower) / 2)
        self._point[program.own] = own = np.zeros(len(lower)).clip(lower + margin, upper - margin)
        values, slope, _ = self._functions(own)
        slacks = np.where(np.arange(len(values)) < self._rows, np.maximum(-values, 1.0), -values) * self._is_pair
        size = np.abs(slope[np.isfinite(slope)]).max(initial=0) or 1.0
        return _Iterate(own, np.where(self._is_pair, size, 0.0), slacks)

    def _functions(self, own: Array) -> tuple[Array, Array, sparse.csr_array]:
        """The values of the rows and bounds, the objective's slope, and the rows' slopes."""
        self._point[self._program.own] = own
        values, slopes = self._program.derivatives.first(self._point)
        slopes = sparse.csr_array(slopes)
        if self._row_units is None:
            largest = abs(slopes).max(axis=1).toarray().ravel()[1:]
            self._row_units = np.where((largest > 0) & np.isfinite(largest), largest, 1.0)
        rows = rescaled(slopes[1:], 1 / self._row_units, 1.0 * ~self._is_fixed)
        bounds = self._signs * (own[self._bounded] - self._limits)
        return np.append(values[1:] / self._row_units, bounds), slopes[:1].toarray()[0] * ~self._is_fixed, rows

    def _iterated(self, at: _Iterate, gap: float, most: int, is_cold: bool = False) -> _Iterate | None:
        pair, count, is_factored = self._is_pair, max(int(self._is_pair.sum()), 1), False
        for steps in range(most):
            clock.check()
            values, slope, rows = self._functions(at.own)
            in_rows, in_bounds = at.multipliers[: self._rows], at.multipliers[self._rows :]
            dual = slope + rows.T @ in_rows + self._of_bounds(in_bounds)
            primal, products = values + at.slacks, (at.multipliers * at.slacks)[pair]
            if not math.isfinite(dual.sum() + primal.sum()):
                return None
            # Where nothing binds, the slope vanishes and only the curvature gives the objective a size.
            parts = np.maximum(np.abs(slope), self._bends @ np.abs(at.own) / _BENT)
            scale = parts.max() + np.abs(at.multipliers).sum() / max(len(pair), 1)
            if is_cold or not self._size:
                self._size = float(parts @ np.abs(at.own) + 1e-3 * max(parts.max(), self._bends.max() / _BENT)) or 1.0
            target, room = gap * self._size / count, max(_SETTLED, 1e-4 * gap)
            miss = np.abs(primal).max(initial=0) / (1 + np.abs(at.own).max())
            is_feasible = np.abs(dual).max() <= room * scale and miss <= room
            is_centred = (np.abs(products / target - 1) < (_CENTRED if gap > 1e-10 else 30)).all()
            if is_feasible and is_centred and is_factored:
                if is_cold:
                    self._cold_steps[gap] = min(steps + 2, _WARM_STEPS)
                return at
            if not (is_factored := self._factored(at, rows)):
                return None
            step = self._step(at, dual, primal, np.where(pair, target, 0.0))
            if not (steps or is_cold) and self._longest(at, step) < _SHORT:
                at = self._leapt(at, step)
                continue
            if (mean := products.sum() / count) > 2 * target:
                # Mehrotra's corrector.
                share = self._longest(at, step)
                ahead = (at.multipliers + share * step.multipliers) @ (at.slacks + share * step.slacks) / count
                wanted = max(target, mean * min(ahead / mean, 1) ** 3)
                step = self._step(at, dual, primal, pair * (wanted - share * step.multipliers * step.slacks))
            share = self._longest(at, step)
            at = _Iterate(*(now + share * move for now, move in zip(at, step, strict=True)))
        return None

    def _leapt(self, at: _Iterate, step: _Iterate) -> _Iterate:
        """Where other rows now bind, a warm start would creep. So it takes the whole step, and mends the signs."""
        pair, own = self._is_pair, at.own + self._longest(at, step) * step.own
        multipliers, slacks = (
            np.where(pair, np.maximum(np.abs(now + move), now / 10), now + move)
            for now, move in zip(at[1:], step[1:], strict=True)
        )
        least = (multipliers @ slacks) / pair.sum() / 10
        lift = np.sqrt(np.divide(least, multipliers * slacks, where=pair, out=0 * slacks).clip(1))
        return _Iterate(own, multipliers * lift, slacks * lift)

    def _of_bounds(self, values: Array) -> Array:
        return np.asarray(np.bincount(self._bounded, self._signs * values, len(self._is_fixed)), float)

    def _factored(self, at: _Iterate, rows: sparse.csr_array) -> bool:
        count, free = self._rows, 1.0 * ~self._is_fixed
        stiffness = self._of_bounds(self._signs * at.multipliers[count:] / at.slacks[count:]) + self._is_fixed
        give = np.divide(at.slacks, at.multipliers, where=self._is_pair, out=0 * at.slacks)[:count]
        try:
            if not (self._is_quadratic and self._is_assembled):
                weights = np.append(1, at.multipliers[:count] / self._row_units)
                bends = rescaled(sparse.csr_array(self._program.derivatives.second(self._point, weights)), free, free)
                self._system.assemble(bends, rows)
                self._bends, self._is_assembled = abs(bends), True
            self._system.factor(np.append(stiffness, -give))
        except RuntimeError:
            return False
        return True

    def _step(self, at: _Iterate, dual: Array, primal: Array, products: Array) -> _Iterate:
        """Newton's, towards these products of a multiplier and its slack."""
        count, pair = self._rows, self._is_pair
        # Where the slack follows its product, each row asks for this.
        shifted = primal + np.divide(products, at.multipliers, where=pair, out=0 * products) - at.slacks
        stiffness = at.multipliers[count:] / at.slacks[count:]
        found = self._system.solved(-np.append(dual + self._of_bounds(stiffness * shifted[count:]), shifted[:count]))
        own, in_rows = np.split(found, [len(dual)])
        multipliers = np.append(in_rows, stiffness * (shifted[count:] + self._signs * own[self._bounded]))
        slacks = np.divide(products - at.slacks * multipliers, at.multipliers, where=pair, out=0 * products) - at.slacks
        return _Iterate(own, multipliers, slacks)

    def _longest(self, at: _Iterate, step: _Iterate) -> float:
        pair = self._is_pair
        falls = np.append(-step.slacks[pair] / at.slacks[pair], -step.multipliers[pair] / at.multipliers[pair])
        return min(1.0, _TO_BOUNDARY / max(float(falls.max(initial=0)), 1e-300))
