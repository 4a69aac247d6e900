"""Feasible plans for a leading manufacturer, from the costs c that it would like the retailer to have."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.models.games.demand import Response
from stackelberg.solvers.games.closed_form import landed_cost
from stackelberg.solvers.games.exact.polish import polished
from stackelberg.solvers.games.exact.relaxation import LEEWAY, Point
from stackelberg.solvers.games.exact.wholesale_plans import best_cycle
from stackelberg.solvers.games.plan import Plan

from .shelf import MU, RIVALRY, Regime, Shelf

_REPAIRS = 8
# A wholesale price must be above 0. This share of the unit cost stands in for the least.
_NEARLY_FREE = 1e-9
# A smaller margin at the retail limit, as a share of that limit, is lost in the last digits of the wholesale price.
_LEAST_MARGIN = 1e-11
# The logarithm of the highest c that the local search tries, as a multiple of the unit cost.
_DEAREST = 100.0
_STRIDES, _HALVINGS, _CLOSE = 4, 30, 1e-9
# Beyond this, the demand at a cost is too small for a float.
_HIGHEST_LOG = 660.0


class _Tried(NamedTuple):
    multiplier: float
    miss: float  # as a share
    cost: Array
    margin: Array


class LimitedPlans:
    """A point's costs are c, with λ. Unless prices are kept `positive`, the manufacturer may pay to be stocked.

    `best_paid` is the best point so far at which it does not.
    """

    def __init__(self, shelf: Shelf, positive: bool) -> None:
        self._shelf, self._retailer = shelf, shelf.retailer
        self._positive = positive
        self.best_paid = Point(-math.inf, shelf.lowest, None, np.zeros((2, 5)))
        self._least_price = _NEARLY_FREE * shelf.instance.unit_cost if positive else -np.inf

    @np.errstate(all="ignore")
    def point(self, cost: Array, cycle: float, rivalry: float) -> Point:
        """The cycle and λ are first guesses. Costs give way where their wholesale prices would break a limit."""
        shelf, instance = self._shelf, self._shelf.instance
        h, market, limit = shelf.costs.h, instance.market_size, instance.max_retail_price
        wanted = np.where(shelf.curve.advertised & (cost > limit * (1 - _LEAST_MARGIN)), np.inf, cost)
        wanted[(np.log(wanted) * shelf.curve.e > _HIGHEST_LOG) & np.isinf(shelf.highest)] = np.inf
        for _ in range(_REPAIRS):
            stretch, others = 1 + h * cycle, instance.handling_cost + rivalry
            cost = wanted.clip(others + stretch * self._least_price, others + stretch * instance.max_wholesale_price)
            if not ((cost > 0) & (cost >= shelf.lowest * (1 - LEEWAY)) & (cost <= shelf.highest * (1 + LEEWAY))).all():
                break
            _, actual, mu = self._retailer.balance_at(cost)
            attraction = self._retailer.response_to(cost, mu).demand
            demand = attraction * shelf.curve.sold_share(attraction.sum())
            landed = cost - instance.handling_cost - actual
            receipts, volumes = float(landed[demand > 0] @ demand[demand > 0]), instance.unit_cost * demand
            volume, stock = float(volumes.sum()), float(volumes @ shelf.costs.stock_share)
            if not 0 < volume < math.inf:
                break
            needed = float(np.nanmax(landed / instance.max_wholesale_price, initial=0))
            profit = receipts - volume
            if instance.has_cycle:
                cycle = max(best_cycle(h, shelf.setups, max(receipts, 0), stock), (needed - 1) / h)
                cycle = min(cycle, (instance.production_budget or math.inf) / volume)
                profit = receipts / (1 + h * cycle) - volume - h * cycle * stock - shelf.setups / cycle
            if needed <= (1 + h * cycle) * (1 + LEEWAY) and (landed >= self._least_price / 2).all():
                crowding = math.log1p(attraction.sum() / (market or math.inf))
                place = [math.log(cycle), math.log(mu), crowding, actual / (1 + h * cycle), 0]
                point = Point(profit, cost, cycle if instance.has_cycle else None, np.array([place] * 2))
                if (landed > 0).all() and profit > self.best_paid.profit:
                    self.best_paid = point
                return point
            rivalry += (actual - rivalry) / (1 + attraction[cost != wanted].sum() / (market or math.inf))
        return Point(-math.inf, cost, None, np.zeros((2, 5)))

    def spending_the_budget(self, costs_at: Callable[[float], Array], cost: Array, theta: float, mu: float) -> Array:
        """Costs at which the retailer spends just its advertising budget at this μ."""
        curve, budget = self._shelf.curve, self._shelf.instance.advertising_budget or math.inf

        def overspend(response: Response) -> float:
            return float(response.spend.sum() * curve.sold_share(response.demand.sum()) / budget - 1)

        return self._meeting(overspend, costs_at, cost, theta, mu)

    def earning_the_rivalry(self, costs_at: Callable[[float], Array], cost: Array, gamma: float, place: Array) -> Array:
        """Costs at which λ is the place's."""
        needed = self._margins_at(place)

        def shortfall(response: Response) -> float:
            return float((needed - response.margin.sum()) / np.abs(response.margin).sum())

        return self._meeting(shortfall, costs_at, cost, gamma, math.exp(place[MU]))

    def _margins_at(self, place: Array) -> float:
        return self._shelf.rivalry_at(place) * (self._shelf.instance.market_size or 0.0)

    def _meeting(
        self,
        miss: Callable[[Response], float],
        costs_at: Callable[[float], Array],
        cost: Array,
        start: float,
        mu: float,
    ) -> Array:
        """A mix of the costs at two values of a multiplier, at which the `miss`, which it lowers, is 0.

        As e nears 1, a product's margin falls off a cliff in the multiplier, and the optimum often lies half-way down.
        """
        shelf = self._shelf

        def tried(multiplier: float, cost: Array) -> _Tried:
            response = self._retailer.response_to(cost, mu)
            return _Tried(multiplier, miss(response), cost, response.margin)

        near, stride = tried(start, cost), 1e-3 * (abs(start) + 1e-3)
        if not abs(near.miss) > _CLOSE:
            return cost
        for _ in range(_STRIDES):
            value = near.multiplier + math.copysign(stride, near.miss)
            if (far := tried(value, costs_at(value))).miss * near.miss <= 0:
                break
            near, stride = far, 8 * stride
        else:
            return cost
        for _ in range(_HALVINGS):
            if abs((far.multiplier - near.multiplier) * min(near.miss, far.miss, key=abs)) <= _CLOSE:
                break
            middle = tried(value := (near.multiplier + far.multiplier) / 2, costs_at(value))
            near, far = (middle, far) if middle.miss * near.miss > 0 else (near, middle)
        margin = near.margin + (far.margin - near.margin) * near.miss / (near.miss - far.miss)
        mixed = shelf.cost_for_margin(margin * mu**shelf.curve.beta).clip(shelf.lowest, shelf.highest)
        return np.where(near.cost == far.cost, near.cost, mixed)

    def balanced(self, cost: Array, place: Array) -> Array:
        """With the costs of squeezed products at their limit moved so that λ is the place's. Their sales stay put."""
        shelf, instance = self._shelf, self._shelf.instance
        held = shelf.squeezed & (cost >= shelf.kink * (1 - LEEWAY))
        cell = np.array([[place, place]])
        (low,), _ = shelf.limit_on_cost(cell, self._least_price)
        (high,), _ = shelf.limit_on_cost(cell, instance.max_wholesale_price)
        low = np.minimum(np.maximum(low, shelf.kink), high)
        margins = self._retailer.response_to(np.where(held, high, cost), math.exp(place[MU])).margin
        room = (high - low)[held] @ shelf.sales_at_limit[held]
        share = np.nan_to_num((self._margins_at(place) - margins.sum()) / room).clip(0, 1)
        return np.where(held, high - share * (high - low), cost)

    def polished(self, cost: Array, place: Array) -> Point:
        """Each product keeps its regime, and the retailer its way with the advertising budget."""
        shelf, instance, curve = self._shelf, self._shelf.instance, self._shelf.curve
        regime = Regime(*np.where((cost >= shelf.kink) & np.isfinite(shelf.at_limit.start), shelf.at_limit, shelf.free))
        low, high = regime.z_range(np.maximum(regime.start, shelf.lowest), np.minimum(regime.end, shelf.highest))
        # A squeezed product's margin may be negative. Every other z is taken in logarithms.
        signed, market = regime.power == 0, instance.market_size or math.inf
        capped, cycled, budgeted = np.isfinite(instance.max_wholesale_price), instance.has_cycle, place[1] > 0
        unit = np.where(regime.sign < 0, regime.base, instance.unit_cost)

        def variables(z: Array) -> Array:
            return np.where(signed, z / unit, np.log(z / unit).clip(math.log(_LEAST_MARGIN) + 1, _DEAREST))

        def costs(x: Array) -> tuple[Array, Array]:
            z = unit * np.where(signed, x[..., :-2], np.exp(x[..., :-2]))
            return z, regime.base + regime.sign * z

        def accounts(x: Array) -> tuple[Array, Array, list[Array]]:
            (z, cost), cycle, mu = costs(x), np.exp(x[:, -2:-1]), np.exp(x[:, -1:])
            attraction = regime.attraction(z) * mu**-curve.beta
            margins, sold = z * attraction / regime.divisor, 1 / (1 + _total(attraction) / market)
            holding, demand = shelf.costs.h * cycle, attraction * sold
            price = (cost - instance.handling_cost - _total(margins) / market) / (1 + holding)
            earned = _total((price - instance.unit_cost * (1 + holding * shelf.costs.stock_share)) * demand)
            spare = [
                1 - sold * _total(curve.beta * margins) / mu / (instance.advertising_budget or math.inf),
                1 - cycle * _total(instance.unit_cost * demand) / (instance.production_budget or math.inf),
                1 - price[:, capped] / instance.max_wholesale_price[capped],
                ((price - self._least_price) / instance.unit_cost)[:, np.isfinite(shelf.highest) & self._positive],
            ]
            return (
                earned - shelf.setups / cycle,
                _total(sold * (np.abs(margins) + instance.unit_cost * attraction)),
                spare,
            )

        def trial(x: Array) -> Array:
            profit, _, spare = accounts(x)
            return np.hstack([profit / scale, *spare])

        start = np.append(variables(np.clip(regime.sign * (cost - regime.base), low, high)), place[:2])
        scale = accounts(start[None])[1] + shelf.setups / math.exp(place[0])
        lowest = np.append(variables(low).clip(-1e6), [place[0] - 20 * cycled, 0])
        highest = np.append(variables(high), [place[0] + 20 * cycled, (place[1] + 20) * budgeted])
        x = polished(trial, start, np.minimum(lowest, highest), highest, equality=budgeted)
        cost = np.where(np.isinf(high * 1e10) & (x[:-2] >= _DEAREST), np.inf, costs(x)[1])
        return self.point(cost, math.exp(x[-2]), self._retailer.balance_at(cost).rivalry)

    def wholesale_prices(self, point: Point) -> Array:
        instance = self._shelf.instance
        stretch = 1 + self._shelf.costs.retailer_holding(point.cycle)
        prices = (point.costs - instance.handling_cost) / stretch - point.cell[0, RIVALRY]
        prices = np.minimum(prices, instance.max_wholesale_price)
        unsold = np.isinf(point.costs) | (self._shelf.curve.advertised & (point.costs >= instance.max_retail_price))
        return np.where(unsold, np.nan, prices)

    def plan(self, point: Point) -> Plan:
        instance, wholesale = self._shelf.instance, self.wholesale_prices(point)
        reply = self._retailer.reply(landed_cost(instance, wholesale, point.cycle))
        return Plan(instance.names, wholesale, *reply, point.cycle)


def _total(rows: Array) -> Array:
    return rows.sum(axis=1, keepdims=True)
