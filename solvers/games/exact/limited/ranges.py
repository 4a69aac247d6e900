"""The ranges of T, μ, S and λ outside which no plan is worth having. They may be crude: cells far out close soon."""

import math

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.solvers.games.exact.relaxation import ROUNDING, longer_cycles, strips

from .shelf import Shelf, best_within

_LARGEST_LOG = 600.0
_MARGIN = 1e-9


@np.errstate(all="ignore")
def cover(shelf: Shelf, profit: float) -> tuple[Array, float]:
    """Cells of (log T, log μ, log(1 + S/M), λ/(1 + hT), 0), and a bound on the profit outside them."""
    instance = shelf.instance
    most = _most_earned(shelf, 0.0)
    if most <= profit:
        return np.empty((0, 2, 5)), max(most, 0.0)
    shortest = longest = beyond = 0.0
    if instance.has_cycle:
        shortest = math.log(shelf.setups / most) - _MARGIN
        for longest in longer_cycles(shortest):
            if (beyond := _bound_beyond(shelf, math.exp(longest))) <= profit:
                break
    log_mus = [(0.0, 0.0)]
    budget = instance.advertising_budget
    if budget and shelf.curve.advertised.any() and (mu := _most_earned(shelf, shelf.curve.beta) / budget) > 1:
        log_mus.append((0.0, min(math.log(mu) + _MARGIN, _LARGEST_LOG)))
    crowding = rivalry = 0.0, 0.0
    if instance.market_size:
        rivalry = shelf.lowest_rivalry(), _highest_rivalry(shelf)
        undiscounted = rivalry[0] * (1 + shelf.costs.h * math.exp(longest)), rivalry[1]
        crowding = 0.0, _log_crowding(shelf, instance.market_size, log_mus[-1][1], undiscounted)
    if max(crowding[1], log_mus[-1][1]) >= _LARGEST_LOG:
        beyond = most
    count = 4 if instance.has_cycle else 1
    cells = [strips(min(shortest, longest), longest, mus, crowding, rivalry, (0, 0), count=count) for mus in log_mus]
    return np.concatenate(cells), beyond


def _gains(shelf: Shelf, discount: float, unit_cost: Array, on_margin: Array | float) -> float:
    """The most that each product can bring in with λ = 0 and no budget, summed over those that gain."""
    instance = shelf.instance
    on_units = unit_cost + discount * np.minimum(instance.handling_cost, 0)
    gains = np.zeros(len(instance))
    for regime in shelf.regimes:
        low, high = np.maximum(regime.start, shelf.lowest), np.minimum(regime.end, shelf.highest)
        best = best_within(regime, *regime.z_range(low, high), np.array(discount), on_units, np.array(on_margin))
        counts = (low <= high) & ~(shelf.squeezed & (regime is shelf.at_limit))
        gains = np.maximum(gains, np.where(counts, np.nan_to_num(best.value, nan=np.inf, posinf=np.inf), 0))
    squeezing = np.where(shelf.squeezed, (instance.max_wholesale_price - unit_cost) * shelf.sales_at_limit, 0)
    return float(np.maximum(gains, squeezing).sum()) * (1 + _MARGIN)


def _most_earned(shelf: Shelf, on_margin: Array | float) -> float:
    """A bound on the profit before setups, plus `on_margin` times the retailer's margins."""
    instance = shelf.instance
    if (market := instance.market_size) is None:
        return _gains(shelf, 1.0, instance.unit_cost, on_margin)
    # Where only the market keeps a price from falling to 0, a price on ΣD ≤ M does the same here.
    bottomless = (instance.unit_cost + instance.handling_cost <= 0) & (shelf.lowest == 0)
    toll = float(np.max(-instance.handling_cost[bottomless], initial=0))
    return _gains(shelf, 1.0, instance.unit_cost + toll, on_margin) + (toll - shelf.lowest_rivalry()) * market


def _bound_beyond(shelf: Shelf, cycle: float) -> float:
    holding = shelf.costs.h * cycle
    unit_cost = shelf.instance.unit_cost * (1 + holding * shelf.costs.stock_share) + shelf.lowest_rivalry()
    return _gains(shelf, 1 / (1 + holding), unit_cost, 0.0) * (1 + ROUNDING) if (unit_cost > 0).all() else math.inf


def _highest_rivalry(shelf: Shelf) -> float:
    """λ is highest where the goods are free and the advertising budget does not bind."""
    instance, retailer = shelf.instance, shelf.retailer

    def root(rivalry: float) -> float:
        cost = np.maximum(instance.handling_cost + rivalry, shelf.lowest)
        return float(retailer.response_to(cost, 1.0).margin.clip(0).sum()) / (instance.market_size or math.inf)

    rivalry = float(instance.unit_cost.min())
    while not root(rivalry) <= rivalry:
        rivalry *= 2
    return rivalry


def _log_crowding(shelf: Shelf, market: float, log_mu: float, rivalry: tuple[float, float]) -> float:
    """The highest log(1 + S/M). No product's margin exceeds λM by more than the squeezed products lose."""
    instance, curve = shelf.instance, shelf.curve
    losses = rivalry[1] * shelf.sales_at_limit.sum() - rivalry[0] * market
    # With λ ≤ c − r, either A ≤ 2(e − 1)M, or the margin cA/(e − 1) is at most twice this.
    log_margin = np.log(2 * (curve.e - 1) * np.maximum(losses - market * instance.handling_cost, 0))
    log_cheapest = (curve.log_volume - curve.beta * log_mu - log_margin) / (curve.e - 1)
    log_most = np.maximum(np.log(2 * (curve.e - 1) * market), log_margin - log_cheapest)
    log_most = np.minimum(log_most, curve.log_volume - curve.e * np.log(shelf.lowest))
    # At its retail limit a product attracts no more than at the kink.
    log_most = np.maximum(log_most, curve.log_volume - curve.e * np.log(shelf.kink))
    return min(float(np.logaddexp(0, np.logaddexp.reduce(log_most) - math.log(market))) + _MARGIN, _LARGEST_LOG)
