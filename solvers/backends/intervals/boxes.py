"""The lowest value of a signomial in one case, by splitting boxes until each is known to hold nothing better."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.solvers.backends.highs import linear_program
from stackelberg.solvers.problem.algebra.signomials import ONE, Signomial, combined, degree_in, negated

from .enclosures import Ranges, Table
from .local import Optimum, SmoothProgram

_MOST_VARIABLES, _MOST_ROUNDS, _MOST_COMBINATIONS = 7, 150, 6
# A round of fewer boxes costs no less, so those are split again.
_BATCH = 250
# So many comparisons of endless terms take as long as a box.
_COMPARISONS_A_BOX = 200
# A range is split in equal ratios if its ends are this far apart.
_WIDE = 8.0
# A local optimum shows a variable's scale, unless it lies this many times from what the coefficients suggest.
_FAR = 1e5


class Lowest(NamedTuple):
    """The `best` point is None unless it lies below the ceiling. It `is_closed` once the bound is within the gap."""

    bound: float
    best: Optimum | None
    is_closed: bool


class Goal(NamedTuple):
    """Points above the `ceiling` do not count. The gap is the larger of a `share` of the best value and a `floor`."""

    ceiling: float
    share: float
    floor: float
    most_boxes: int

    def enough(self, best: Optimum | None) -> float:
        value = min(self.ceiling, best.value if best else math.inf)
        return value - max(self.share * abs(value), self.floor) if value < math.inf else value


@np.errstate(all="ignore")
def lowest_in(program: SmoothProgram, goal: Goal, ends_it: Callable[[Optimum], bool] = lambda _: False) -> Lowest:
    """It stops at a point below the ceiling that `ends_it`."""
    variables, functions = set(program.variables), program.functions
    if not variables:
        found = Lowest(value := functions[0].get(ONE, 0.0), Optimum(np.zeros(0), value, np.zeros(0)), True)
    else:
        is_quadratic = degree_in(functions[0], variables) <= 2 and all(
            degree_in(f, variables) <= 1 for f in functions[1:]
        )
        found = _of_quadratic(program, goal) if is_quadratic else Lowest(-math.inf, None, False)
    if not found.is_closed:
        found = _Boxes(program, goal, found.best).searched(ends_it)
    return found if found.best and found.best.value < goal.ceiling else found._replace(best=None)


def _of_quadratic(program: SmoothProgram, goal: Goal) -> Lowest:
    start = _centres(program.lower, program.upper)
    if len(program.equality):
        values, slopes = program.at(0 * start)
        limits = np.where(program.equality, -values[1:], -np.inf), -values[1:]
        found = linear_program(0 * start, slopes[1:], limits, (program.lower, program.upper), {"presolve": "off"})
        if found.status == "infeasible":
            return Lowest(math.inf, None, True)
        start = start if found.point is None else found.point
    best = program.optimum_near(start)
    bound = program.convex_bound(best) if best else -math.inf
    return Lowest(bound, best, bound >= goal.enough(best))


class _Boxes:
    def __init__(self, program: SmoothProgram, goal: Goal, best: Optimum | None) -> None:
        self._program, self._goal, self._best, bases = program, goal, best, program.bases
        self._work, (objective, *rows) = 0, program.functions
        rows += [negated(row) for row, equal in zip(rows, program.equality, strict=True) if equal]
        # Each of these is at most the objective, and each row at most 0, wherever a point is feasible.
        self._objectives = 1 + len(others := [*_cancelling(objective, rows)][:_MOST_COMBINATIONS])
        self._singles = [Table([each], bases) for each in (objective, *others, *rows)]
        self._sums = Table([objective, *others, *rows], bases)
        self._values, self._slopes = Table(program.functions, bases), Table(program.slopes, bases)
        self._calls = np.array([*map(bases.used_by, program.functions)]).T
        self._units = self._sums.balancing_units()[: len(program.variables)]
        self._is_felt = np.array([bool(slope) for slope in program.slopes[: len(program.variables)]])

    def searched(self, ends_it: Callable[[Optimum], bool]) -> Lowest:
        program, closed, next_try = self._program, math.inf, 0
        low, high = program.lower[None], program.upper[None]
        bounds, weights = np.array([-math.inf]), np.ones(low.shape)
        for turn in range(_MOST_ROUNDS if len(program.variables) <= _MOST_VARIABLES else 1):
            clock.check()
            while len(low) < _BATCH and turn:
                low, high, weights = self._halves(low, high, weights)
            bounds, weights, centres, merits = self._examined(low, high)
            self._work += len(low)
            if merits.min() < self._goal.enough(self._best) or (turn >= next_try and bounds.min() < math.inf):
                is_open = bounds < self._goal.enough(self._best)
                is_better = merits.min() < self._goal.enough(self._best)
                self._improve(centres[merits.argmin() if is_better else self._likeliest(bounds, centres, is_open)])
                next_try = 2 * turn + 2
                if self._best and self._best.value < self._goal.ceiling and ends_it(self._best):
                    return Lowest(-math.inf, self._best, False)
            is_open = bounds < self._goal.enough(self._best)
            closed = min(closed, bounds[~is_open].min(initial=math.inf))
            bounds = bounds[is_open]
            if not is_open.any() or self._work > self._goal.most_boxes:
                break
            low, high, weights = self._halves(low[is_open], high[is_open], weights[is_open])
        return Lowest(float(min(closed, bounds.min(initial=math.inf))), self._best, not len(bounds))

    @staticmethod
    def _likeliest(bounds: Array, centres: Array, is_open: np.ndarray) -> int:
        """The middle one of the open boxes, by its distance from 0."""
        places = np.flatnonzero(is_open) if is_open.any() else np.array([bounds.argmin()])
        return int(places[np.argsort(np.abs(centres[places]).sum(axis=1))[len(places) // 2]])

    def _improve(self, start: Array) -> None:
        found = self._program.optimum_near(start)
        if found and (self._best is None or found.value < self._best.value):
            self._best = found
            is_telling = (np.abs(found.point) > self._units / _FAR) & (np.abs(found.point) < self._units * _FAR)
            self._units = np.where(is_telling, np.abs(found.point), self._units)

    def _centres(self, low: Array, high: Array) -> Array:
        return np.asarray(_centres(low / self._units, high / self._units) * self._units).clip(low, high)

    def _halves(self, low: Array, high: Array, weights: Array) -> tuple[Array, Array, Array]:
        """Each along its weightiest side."""
        is_split = np.arange(low.shape[1]) == weights.argmax(axis=1)[:, None]
        centres, weights = self._centres(low, high), np.where(is_split, weights / 2, weights)
        lows, highs = [low, np.where(is_split, centres, low)], [np.where(is_split, centres, high), high]
        return np.vstack(lows), np.vstack(highs), np.vstack([weights, weights])

    def _examined(self, low: Array, high: Array) -> tuple[Array, Array, Array, Array]:
        """Each box's bound, what each side adds to its doubt, its centre, and the value there if that is feasible."""
        program, count, centres = self._program, self._objectives, self._centres(low, high)
        ranges, is_rough, is_void = program.bases.over(low, high)
        least, most = self._sums.limits(ranges)
        self._at_the_ends(ranges, least)
        middles, is_undefined, _ = program.bases.over(centres, centres)
        below, above = self._values.limits(middles)
        slopes = [end.reshape(len(low), -1, low.shape[1]) for end in self._slopes.limits(ranges)]
        radii = np.where(
            (is_rough @ self._calls)[:, :, None], np.inf, np.maximum(high - centres, centres - low)[:, None]
        )
        # By the mean value theorem. A function's doubt along each side falls with its square where it is level.
        doubts = _times(np.maximum(-slopes[0], slopes[1]), radii)
        lowest, highest = below - doubts.sum(axis=2), above + doubts.sum(axis=2)
        bounds, doubt = np.fmax(least[:, :count].max(axis=1), lowest[:, 0]), doubts[:, 0]
        if self._best and (weights := np.append(1, self._best.multipliers))[1:].any():
            kept, rises = np.flatnonzero(weights), weights[weights != 0, None] > 0
            ends = [np.where(rises, a[:, kept], b[:, kept]) * weights[kept, None] for a, b in (slopes, slopes[::-1])]
            doubt = _times(np.maximum(-ends[0].sum(axis=1), ends[1].sum(axis=1)), radii[:, kept].max(axis=1))
            level = np.where(weights > 0, below, above)[:, kept] @ weights[kept]
            bounds = np.fmax(bounds, level - doubt.sum(axis=1))
        is_void |= (least[:, count:] > 0).any(axis=1) | (lowest[:, 1:] > 0).any(axis=1)
        is_void |= (highest[:, 1:][:, program.equality] < 0).any(axis=1)
        is_doubtful = ((most[:, count : count + len(program.equality)] > 0) & (highest[:, 1:] > 0)) | program.equality
        shares = [_shares(doubt), *np.where(is_doubtful[:, :, None], _shares(doubts[:, 1:]), 0).swapaxes(0, 1)]
        is_feasible = ~is_undefined.any(axis=1) & (above[:, 1:] <= 0).all(axis=1) & ~program.equality.any()
        spans = _shares(
            np.abs(_squashed(high / self._units) - _squashed(low / self._units)) * np.where(self._is_felt, 1, 0.3)
        )
        shares = [np.where(np.isnan(each), spans, each) for each in shares]
        weights = shares[0] + np.max([0 * spans, *shares[1:]], axis=0) / 2 + spans / 100
        bounds = np.where(is_void, np.inf, np.fmax(bounds, -np.inf))
        return bounds, weights, centres, np.where(is_feasible, above[:, 0], np.inf)

    def _at_the_ends(self, ranges: Ranges, least: Array) -> None:
        """Where terms that grow without limit have opposite signs, the larger decides."""
        for k, table in enumerate(self._singles):
            if (is_endless := least[:, k] == -np.inf).any():
                clock.check()
                self._work += is_endless.sum() * table.comparisons // _COMPARISONS_A_BOX
                if self._work > self._goal.most_boxes:
                    return
                least[is_endless, k] = table.lowest_by_dominance(ranges.where(is_endless))


def _cancelling(objective: Signomial, rows: list[Signomial]) -> Iterator[Signomial]:
    """The objective plus each multiple of a row that cancels one of its terms, the more curved ones first."""
    shared = [(-objective[m] / c, i, m) for i, row in enumerate(rows) for m, c in row.items() if m and m in objective]
    shared.sort(key=lambda each: -sum(abs(exponent) for _, exponent in each[2]))
    multiples = {(i, f"{factor:.9g}"): factor for factor, i, _ in shared if factor > 0}
    return (combined([(1, objective), (factor, rows[i])]) for (i, _), factor in multiples.items())


def _times(slopes: Array, radii: Array) -> Array:
    return np.where((slopes == 0) | (radii == 0), 0.0, slopes * radii)


def _shares(doubts: Array) -> Array:
    """NaN where one is infinite."""
    total = doubts.sum(axis=-1, keepdims=True)
    return np.where(np.isfinite(total), doubts / np.where(total > 0, total, 1), np.nan)


def _centres(low: Array, high: Array) -> Array:
    """In sizes, where the ends are far apart. An endless range is entered in steps that grow."""
    near, far = np.maximum(low, -high).clip(0), np.maximum(-low, high)
    inward = np.where(near > 0, np.sqrt(near * far), np.minimum(far / 2, np.maximum(far**0.5 / 2, far / _WIDE**2)))
    outward = np.maximum(1.0, near * np.maximum(_WIDE / 2, near**0.2))
    size = np.where(np.isinf(far), outward, np.where(far > _WIDE * near, inward, (near + far) / 2))
    is_even = np.isfinite(far) & (np.minimum(-low, high) < 1e-3 * far)
    return np.where((low < 0) & (high > 0) & ~is_even, 0.0, np.where(high >= -low, size, -size))


def _squashed(ends: Array) -> Array:
    """Into a finite range, so that an endless side has a length."""
    return np.asarray(np.sign(ends) / (1 + np.abs(ends) ** -0.2))
