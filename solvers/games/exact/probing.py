"""Branch and bound for games with price limits or a market: highest bounds first, and each cut is probed for.

Such a cell has up to four sides in unlike units, so its shape does not say where a cut would help.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stackelberg.base.arrays import Array, Indices, Mask
from stackelberg.solvers.budget import Budget

from .multipliers import tighten_past_kinks
from .polish import MOST_VARIABLES
from .projection import likeliest_place, projections
from .relaxation import KinkedRelaxation, Point, Proof, halved

# A cell's work is its number of products and this much besides. A round takes on about _ROUND_WORK.
_CELL_WORK, _ROUND_WORK, _FEWEST_IN_ROUND = 5, 4000, 12
_EASY_WORK, _EASY_ROUNDS = 60_000, 25
_MOST_CELLS, _MOST_WORK, _MOST_ROUNDS = 200_000, 400_000_000, 1500
_NEWTON_STEPS = 4
# The local search first runs after this many cells, where a round counts as _ROUND_CELLS more.
_FIRST_POLISH, _ROUND_CELLS = 900, 50
_MOST_CUTS, _SPLITS_IN_VAIN = 5, 12
# A torn product is split at once if its two choices differ by this many times the excess, and this share of profit.
_DECISIVE, _WEIGHTY = 300, 0.01
# A cut that leaves this share of a cell's excess has achieved little.
_STALLED = 0.7
# Along a ridge each cut across one side achieves much, yet the cells only multiply. So every cut adds some neglect.
_AGEING = 0.5
# Once the bound is within this share of the best plan, cells beside that plan are cut this many times more a round.
_CLOSE, _GRADES = 0.01, 5
_WEIGHT_OF_NEGLECT, _PATIENCE = 0.05, 8


class _Open(NamedTuple):
    """`neglect` counts, for each side, the cuts elsewhere since it was last cut."""

    cells: Array
    multipliers: Array
    bounds: Array
    neglect: Array

    def where(self, chosen: Mask | Indices) -> "_Open":
        return _Open(*(part[chosen] for part in self))


class _Best:
    """The best plan so far, and the profit that a cell must promise to stay open."""

    def __init__(self, relaxation: KinkedRelaxation, least_profit: float, gap: float, budget: Budget) -> None:
        self._relaxation, self._least_profit, self._budget = relaxation, least_profit, budget
        self.gap, self.point, self.multipliers = gap, relaxation.first_point(), 0 * relaxation.reach
        self._next_polish = _FIRST_POLISH if self.point.costs.size <= MOST_VARIABLES else np.inf
        budget.evaluations += 1

    @property
    def target(self) -> float:
        return max(self.point.profit * (1 + self.gap), self._least_profit)

    def look_in(self, fresh: _Open, estimates: Array, round_: int, visited: int) -> None:
        # The highest bound is seldom in the best cell, but the best-looking cell may hold no plan at all.
        self._try(self._projected, fresh, fresh.bounds if round_ % 3 == 2 else estimates)
        effort = visited + _ROUND_CELLS * round_
        none_yet = round_ == 1 and self.point.profit <= self._least_profit and self._next_polish < np.inf
        if effort >= self._next_polish or none_yet:
            self._next_polish = 1.15 * effort + 200
            self._try(self._polished, fresh, fresh.bounds if self._budget.evaluations % 2 else estimates)

    def _try(self, way: Callable[[Array, Array, float], Point], fresh: _Open, ranks: Array) -> None:
        if not (open_ := fresh.bounds > self.target).any() or self._budget.spent():
            return
        i = np.flatnonzero(open_)[np.nan_to_num(ranks[open_]).argmax()]
        self._budget.evaluations += 1
        point = way(fresh.cells[i], fresh.multipliers[i], float(fresh.bounds[i] - self.target))
        if point.profit > self.point.profit:
            self.point, self.multipliers = point, fresh.multipliers[i]
            self._budget.note_best(point.profit)

    def _projected(self, cell: Array, multipliers: Array, excess: float) -> Point:
        points = []
        for found in projections(self._relaxation, cell, multipliers, excess):
            points.append(point := self._relaxation.point_at(*found))
            if point.profit > self.target - 3 * excess:
                break
        return max(points, key=lambda point: point.profit)

    def _polished(self, cell: Array, multipliers: Array, excess: float) -> Point:
        return self._relaxation.polished(likeliest_place(self._relaxation, cell, multipliers, excess), multipliers)


@np.errstate(all="ignore")
def prove(relaxation: KinkedRelaxation, least_profit: float, gaps: tuple[float, float], budget: Budget) -> Proof:
    """The first of the `gaps` is aimed at while that is cheap, and then the second, which is wider."""
    best = _Best(relaxation, least_profit, gaps[0], budget)
    cells, closed = relaxation.cover(best.target)
    fresh = _Open(cells, np.tile(best.multipliers, (len(cells), 1)), np.full(len(cells), np.inf), 0 * cells[:, 0])
    waiting, work, visited = fresh.where(np.arange(0)), best.point.costs.shape[-1] + _CELL_WORK, 0
    room = max(_ROUND_WORK // work, _FEWEST_IN_ROUND)
    for round_ in range(_MOST_ROUNDS):
        if round_:
            first, close = np.arange(len(waiting.cells)) < room // 2, waiting.bounds[0] < best.target * (1 + _CLOSE)
            fresh, waiting = _children(relaxation, waiting.where(first), best.target, room), waiting.where(~first)
            if close:
                fresh = _graded(fresh, best.point.cell[0], room)
        visited += len(fresh.cells)
        if visited * work > _EASY_WORK or round_ > _EASY_ROUNDS:
            best.gap = gaps[1]
        fresh, estimates = _bounded(relaxation, fresh, best.target, budget)
        best.look_in(fresh, estimates, round_, visited)

        waiting = _Open(*map(np.concatenate, zip(waiting, fresh, strict=True)))
        closed = max(closed, waiting.bounds[waiting.bounds <= best.target].max(initial=-np.inf))
        waiting = waiting.where(np.argsort(-waiting.bounds, kind="stable")[: np.sum(waiting.bounds > best.target)])
        if not len(waiting.cells) or visited > min(_MOST_CELLS, _MOST_WORK / work) or budget.spent():
            break
    bound = max(closed, waiting.bounds.max(initial=-np.inf), best.point.profit)
    return Proof(best.point, float(bound), best.multipliers)


def _bounds(relaxation: KinkedRelaxation, cells: Array, multipliers: Array) -> Array:
    bounds = relaxation.bounds(cells, multipliers) if len(cells) else np.empty(0)
    return np.where(np.isnan(bounds), np.inf, bounds)


def _bounded(relaxation: KinkedRelaxation, fresh: _Open, target: float, budget: Budget) -> tuple[_Open, Array]:
    """The cells with their own bounds and multipliers, and how promising each is."""
    fresh = fresh._replace(cells=relaxation.narrowed(fresh.cells))
    reachable = (fresh.cells[:, 0] <= fresh.cells[:, 1]).all(axis=1)
    cells, multipliers, inherited, neglect = fresh.where(np.flatnonzero(reachable))
    own, estimates = _bounds(relaxation, cells, multipliers), np.full(len(cells), -np.inf)
    # Multipliers that suited the whole can be wild in a part, or stuck.
    doubtful = np.flatnonzero(
        (own > target + 1e3 * (inherited - target)) | ((neglect.max(axis=1) > 1) & (own > target))
    )
    for start in relaxation.starts:
        other = _bounds(relaxation, cells[doubtful], np.tile(start, (len(doubtful), 1)))
        multipliers[doubtful[other < own[doubtful]]] = start
        own[doubtful] = np.minimum(own[doubtful], other)
    live = np.flatnonzero(np.minimum(inherited, own) > target)
    while len(live) and not budget.spent():
        excess = (own[live] - target).clip(max=1e200)
        found = tighten_past_kinks(relaxation, cells[live], multipliers[live], 0.05 * excess, target, _NEWTON_STEPS)
        own[live], multipliers[live], estimates[live] = np.minimum(own[live], found.bounds), *found[1:]
        # Where the excess has shrunk, it is the smoothing that holds the bound up.
        live = live[(own[live] > target) & (found.bounds - target < 0.15 * excess)]
    bounds = np.minimum(inherited, own)
    stalled = bounds - target >= _STALLED * (inherited - target)
    return _Open(cells, multipliers, bounds, (neglect + np.where(stalled, 1, _AGEING)[:, None]).clip(0)), estimates


def _children(relaxation: KinkedRelaxation, parents: _Open, target: float, room: int) -> _Open:
    """Each cell cut across the sides that lift its bound most, or else between the choices of one product."""
    cells, multipliers, _, neglect = parents
    excess, lifts = _lifts(relaxation, cells, multipliers, target)
    wide, parted = cells[:, 1] > cells[:, 0], dict[int, Array]()
    patient, stuck = (neglect * wide).max(axis=1) < _PATIENCE, lifts.sum(axis=1) < 0.5
    # Along the edge of a torn product's duality gap every cut seems to help, yet the cells only double.
    stakes = np.where(stuck, excess, np.maximum(_DECISIVE * excess, _WEIGHTY * target))
    doubling = ~stuck & (len(cells) > _SPLITS_IN_VAIN)
    for chosen, in_vain in ((stuck, _SPLITS_IN_VAIN), (doubling, _SPLITS_IN_VAIN // 4)):
        for i in np.flatnonzero(chosen & patient).tolist():
            place = likeliest_place(relaxation, cells[i], multipliers[i], excess[i])
            two = relaxation.split_product(cells[i], place, multipliers[i], excess[i], stakes[i])
            if two is not None:
                parted[i] = two
            if (in_vain := in_vain + (-1 if two is None else 1)) < 0:
                break

    origin = np.setdiff1d(np.arange(len(cells)), list(parted))
    children, neglect = cells[origin], neglect[origin]
    lifts = np.where(wide[origin], lifts[origin] + _WEIGHT_OF_NEGLECT * neglect**2, -1)
    # With few products a round costs the same whatever it holds, so it pays to cut finer.
    for _ in range(int(np.clip(np.log2(room / 4 / max(len(origin), 1)), 1, _MOST_CUTS))):
        cut = np.arange(len(children)), lifts.argmax(axis=1)
        lifts[cut], neglect[cut] = lifts[cut] / 3, -1
        children, origin = halved(children, cut[1]), np.tile(origin, 2)
        lifts, neglect = np.tile(lifts, (2, 1)), np.tile(neglect, (2, 1))
    found = parents.where(np.append(origin, np.repeat(np.array(list(parted), int), 2)))
    found.neglect[: len(origin)] = neglect
    return found._replace(cells=np.concatenate([children, *parted.values()]))


def _graded(fresh: _Open, place: Array, room: int) -> _Open:
    """Cut ever finer towards the best plan. Cells close last there, and each round saved is worth many cells."""
    for _ in range(_GRADES):
        widths = fresh.cells[:, 1] - fresh.cells[:, 0]
        near = ((np.abs(fresh.cells.mean(axis=1) - place) <= 0.75 * widths) | (widths == 0)).all(axis=1)
        if not near.any() or len(near) > room / 2:
            break
        for side in np.flatnonzero(widths[near].any(axis=0)):
            cut = near & (fresh.cells[:, 1, side] > fresh.cells[:, 0, side])
            cells = np.concatenate([fresh.cells[~cut], halved(fresh.cells[cut], np.full(cut.sum(), side))])
            origin = np.concatenate([np.flatnonzero(part) for part in (~cut, cut, cut)])
            fresh, near = fresh.where(origin)._replace(cells=cells), near[origin]
    return fresh


def _lifts(relaxation: KinkedRelaxation, cells: Array, multipliers: Array, target: float) -> tuple[Array, Array]:
    """Each cell's excess, and the share of it that goes if one side shrinks to its middle."""
    excess, widths = _bounds(relaxation, cells, multipliers) - target, cells[:, 1] - cells[:, 0]
    lifts = np.zeros_like(widths)
    for side in np.flatnonzero(widths.any(axis=0)):
        flat = cells.copy()
        flat[:, :, side] = cells[:, :, side].mean(axis=1, keepdims=True)
        lifts[:, side] = 1 - (_bounds(relaxation, flat, multipliers) - target) / excess
    # The widest side wins where the probes tell nothing.
    return excess, np.nan_to_num(lifts, nan=1).clip(0, 2) * (widths > 0) + 1e-3 * widths / (1 + widths)
