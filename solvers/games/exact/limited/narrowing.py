"""Trim from a cell what no plan can reach. Tight limits leave only a thin part of it."""

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.solvers.games.exact.relaxation import blocks

from .shelf import CROWDING, CYCLE, MU, RIVALRY, Shelf

_PASSES = 2
_MARGIN = 1e-11


def narrowed(shelf: Shelf, cells: Array, low: Array, high: Array, has_rivalry: bool) -> Array:
    """`low` and `high` are the ranges of c, for all cells or for each."""
    cells, size = cells.copy(), len(shelf.instance)
    low, high = (np.broadcast_to(end, (len(cells), size)) for end in (low, high))
    for rows, products in blocks(len(cells), size):
        if products.start == 0:
            for _ in range(_PASSES if shelf.instance.market_size else 1):
                _by_wholesale_limits(shelf, cells[rows], low[rows], high[rows], has_rivalry)
                if shelf.instance.market_size:
                    _by_totals(shelf, cells[rows], low[rows], high[rows], has_rivalry)
    return cells


def _by_wholesale_limits(shelf: Shelf, cells: Array, low: Array, high: Array, has_rivalry: bool) -> None:
    """Each product needs a wholesale price, within its limits, that puts its c in range."""
    instance, h = shelf.instance, shelf.costs.h
    needed, limit = low - instance.handling_cost, instance.max_wholesale_price
    if has_rivalry:
        stretch = shelf.stretch(cells[:, :, CYCLE, None])
        lowest = ((needed[:, None] / stretch).min(axis=1) - limit).max(axis=1)
        highest = ((high - instance.handling_cost)[:, None] / stretch).max(axis=1).min(axis=1)
        _confine(cells, RIVALRY, lowest - _MARGIN * limit[np.isfinite(limit)].max(initial=0), highest)
    if instance.has_cycle:
        # (1 + hT)·most ≥ needed, which gives a shortest T where `most` is positive and a longest where it is not.
        most = limit + cells[:, 1:, RIVALRY] + _MARGIN * limit
        log_cycle = np.log((needed / most - 1).clip(0) / h)
        shortest, longest = np.where(most > 0, log_cycle, -np.inf), np.where(most < 0, log_cycle, np.inf)
        _confine(cells, CYCLE, shortest.max(axis=1), longest.min(axis=1))


def _by_totals(shelf: Shelf, cells: Array, low: Array, high: Array, has_rivalry: bool) -> None:
    """A and Π fall as c or μ rises, so the ends of the ranges bound S, λ and the advertising spend."""
    instance, curve, market = shelf.instance, shelf.curve, shelf.instance.market_size
    near, far = np.moveaxis(cells, 0, -1)[..., None]
    low = np.maximum(low, shelf.limit_on_cost(cells, 0.0)[0]).clip(1e-300)
    high = np.minimum(high, shelf.limit_on_cost(cells, instance.max_wholesale_price)[1])
    least = np.where(np.isinf(high), 0, shelf.retailer.response(high, np.exp(far[MU])))
    # No product can have more of ΣA or ΣΠ than the others leave it.
    left = market * np.expm1(far[CROWDING]) * (1 + _MARGIN) - _others(least[1])
    log_scale = curve.log_volume - curve.beta * far[MU]
    log_cheapest = (log_scale - np.log(left)) / curve.e
    if has_rivalry:
        rivalry = (shelf.stretch(cells[:, :, CYCLE]) * far[RIVALRY]).max(axis=1, keepdims=True)
        left = market * rivalry + _MARGIN * np.abs(least[0]).sum(axis=1, keepdims=True) - _others(least[0])
        log_cheapest = np.fmax(log_cheapest, (log_scale - np.log(left * (curve.e - 1))) / (curve.e - 1))
    low = np.fmax(low, np.minimum(np.exp(log_cheapest) * (1 - _MARGIN), shelf.kink))
    most = shelf.retailer.response(low, np.exp(near[MU]))
    # Nor can it have less of ΣA than the others leave to it.
    owed = market * np.expm1(near[CROWDING]) * (1 - _MARGIN) - _others(most.demand) * (1 + _MARGIN)
    dearest = np.exp((curve.log_volume - curve.beta * near[MU] - np.log(owed)) / curve.e) * (1 + _MARGIN)
    if (tighter := dearest < np.minimum(high, shelf.kink)).any():
        least = np.where(tighter, shelf.retailer.response(dearest, np.exp(far[MU])), least)

    _confine(cells, CROWDING, np.log1p(least[1].sum(axis=1) / market), np.log1p(most.demand.sum(axis=1) / market))
    if has_rivalry:
        lowest, highest = (
            part.sum(axis=1) / market / shelf.stretch(cells[:, :, CYCLE].T) for part in (least[0], most[0])
        )
        _confine(cells, RIVALRY, lowest.min(axis=0), highest.max(axis=0))
    if budget := instance.advertising_budget:
        lowest = far[MU, :, 0] + np.log(least[2].sum(axis=1) / budget) - far[CROWDING, :, 0]
        highest = near[MU, :, 0] + np.log(most.spend.sum(axis=1) / budget) - near[CROWDING, :, 0]
        _confine(cells, MU, lowest, np.where(far[MU, :, 0] > 0, highest, np.inf))


def _others(values: Array) -> Array:
    """Each row's sum without each entry in turn. Subtracting from the total would lose it beside a vast entry."""
    before, after = np.zeros((2, *values.shape))
    before[:, 1:], after[:, :-1] = values[:, :-1].cumsum(axis=1), values[:, :0:-1].cumsum(axis=1)[:, ::-1]
    return before + after


def _confine(cells: Array, side: int, lowest: Array, highest: Array | float) -> None:
    """With a margin for rounding. NaN is no limit."""
    cells[:, 0, side] = np.fmax(cells[:, 0, side], lowest - _MARGIN * np.abs(lowest))
    cells[:, 1, side] = np.fmin(cells[:, 1, side], highest + _MARGIN * np.abs(highest))
