"""What a unit and a cycle cost whoever sets retail prices, and the plans that follow from such costs."""

import math

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.instances.instance import Instance
from stackelberg.models.games.cycle import CycleCosts
from stackelberg.solvers.games.closed_form import PriceSetter, economic_cycle, own_cycle, ruled_prices
from stackelberg.solvers.games.plan import Plan

from .polish import polished
from .relaxation import LEEWAY, ROUNDING, Point

# Sales this small, as a share of the rest, change no figure.
_TRICKLE = 1e-14


class RetailPlans:
    """`rule` is "markup", "cap" or "integrated". A point's costs are its prices and its advertising.

    A unit costs a polynomial in T with the coefficients `polynomial`. The seller also pays `per_cycle`/T + `overhead`.
    """

    def __init__(self, instance: Instance, rule: str) -> None:
        self._instance, self._rule, self._costs = instance, rule, CycleCosts.of(instance)
        self.seller = PriceSetter(instance, leading=True)
        h, cost, none = self._costs.h, instance.unit_cost, np.zeros(len(instance))
        setups, orders = float(self._costs.setup_cost.sum()), float(self._costs.ordering_cost.sum())
        stock = cost * self._costs.stock_share
        if rule == "markup":
            polynomial = [instance.markup * term for term in (cost, h * (cost + stock), h * h * stock)]
            self.per_cycle, self.overhead = instance.markup * setups + orders, instance.markup * h * setups
        elif rule == "cap":
            polynomial = [instance.max_wholesale_price, h * instance.max_wholesale_price, none]
            self.per_cycle, self.overhead = orders, 0.0
        else:
            polynomial = [cost, h * (cost + stock), none]
            self.per_cycle, self.overhead = setups + orders, 0.0
        self.polynomial = np.array([polynomial[0] + instance.handling_cost, *polynomial[1:]])
        self.has_sales_floors = rule == "markup" and instance.has_cycle and instance.uses("max_wholesale_price")

    def unit_costs(self, cycle: float) -> Array:
        return np.array([1, cycle, cycle**2]) @ self.polynomial

    def best_margin(self, unit_costs: Array) -> float:
        """The most that sales can earn over these unit costs, within the advertising budget."""
        cost, rivalry, mu = self.seller.balance(unit_costs)
        margin = self.seller.response_to(cost, mu).margin
        total = float(margin.sum())
        if market := self._instance.market_size:
            total = max(total, rivalry * market)
        allowance = (mu - 1) * (self._instance.advertising_budget or 0.0)
        return total + ROUNDING * float(np.abs(margin).sum()) + (1 + ROUNDING) * allowance

    @np.errstate(all="ignore")
    def best_at(self, costs: Array) -> Point:
        """The plan that is best at these costs, which leave out λ."""
        if not self._instance.market_size and not ((costs > 0) | (self.seller.lowest > 0)).all():
            return Point(-math.inf, np.array([costs] * 2), None, np.zeros((2, 3)))
        return self.point(*self.seller.reply(costs)[:2])

    def point(self, price: Array, advertising: Array) -> Point:
        """With the cycle that these choices bring about."""
        instance, costs = self._instance, np.array([price, advertising])
        nowhere, demand = Point(-math.inf, costs, None, np.zeros((2, 3))), self.seller.curve.units(price, advertising)
        if (
            not np.nansum(advertising * demand) <= (instance.advertising_budget or math.inf) * (1 + LEEWAY)
            or (price <= 0).any()
        ):
            return nowhere
        sales = float(np.nansum((price - advertising) * demand))
        if not instance.has_cycle:
            return Point(sales - float(self.unit_costs(0.0) @ demand), costs, None, nowhere.cell)
        if not 0 < (cycle := self._cycle(demand) or 0.0) < 1e100:
            return nowhere
        if self.has_sales_floors:
            wholesale = ruled_prices(instance, self._rule, demand, cycle)
            if (wholesale > instance.max_wholesale_price * (1 + LEEWAY)).any():
                return nowhere
        profit = sales - float(self.unit_costs(cycle) @ demand) - self.per_cycle / cycle - self.overhead
        tight = cycle * (instance.unit_cost @ demand) >= (instance.production_budget or math.inf) * (1 - 1e-12)
        taken = demand.sum() / (instance.market_size or math.inf)
        place = [math.log(cycle), tight and self._rule != "integrated", taken]
        return Point(profit, costs, cycle, np.array([place] * 2))

    def polished(self, near: Point, place: Array, least_advertising: float) -> Point:
        """A following manufacturer keeps its way of setting T, which the `place` names.

        Each advertised product starts with at least this share of its price spent on it.
        """
        instance, curve, costs, seller = self._instance, self.seller.curve, self._costs, self.seller
        n, paid = len(instance), np.flatnonzero(curve.advertised)
        capped = np.isfinite(instance.max_wholesale_price) & self.has_sales_floors

        def choices(x: Array) -> tuple[Array, Array, Array]:
            price, advertising = np.exp(x[:, :n]), np.zeros((len(x), n))
            advertising[:, paid] = np.exp(x[:, n:-1])
            attraction = curve.attraction(price, advertising)
            return price, advertising, attraction * curve.sold_share(attraction.sum(axis=1, keepdims=True))

        def trial(x: Array) -> Array:
            (price, advertising, demand), cycle = choices(x), np.exp(x[:, -1:])
            earned = ((price - advertising - cycle ** np.arange(3) @ self.polynomial) * demand).sum(axis=1)
            volumes, t = instance.unit_cost * demand, cycle[:, 0]
            spare = [1 - t * volumes.sum(axis=1) / (instance.production_budget or math.inf)]
            if self._rule != "integrated":
                spare.insert(int(place[1]), 1 - costs.h * t**2 * (volumes @ costs.stock_share) / costs.setup_cost.sum())
            spare.append(1 - (advertising * demand).sum(axis=1) / (instance.advertising_budget or math.inf))
            full_cost = (
                instance.unit_cost * (1 + costs.h * cycle * costs.stock_share) + costs.setup_cost / cycle / demand
            )
            under_limit = np.log(instance.max_wholesale_price / instance.markup / full_cost)[:, capped]
            return np.column_stack([(earned - self.per_cycle / t) / scale, *spare, under_limit])

        price = np.where(np.isnan(near.costs[0]), seller.highest, near.costs[0]).clip(1e-3 * instance.unit_cost)
        start = np.append(np.log([*price, *np.fmax(near.costs[1], least_advertising * price)[paid]]), place[0])
        scale = float(price @ choices(start[None])[2][0]) + self.per_cycle / math.exp(place[0])
        lowest, highest = start - 30, start + 30
        lowest[:n], highest[:n] = (np.log(end).clip(lowest[:n], highest[:n]) for end in (seller.lowest, seller.highest))
        x = polished(trial, start, lowest, highest, equality=self._rule != "integrated")
        (price,), (advertising,), _ = choices(x[None])
        return self.point(price.clip(seller.lowest, seller.highest), advertising)

    @np.errstate(all="ignore")
    def plan(self, point: Point) -> Plan:
        instance, curve = self._instance, self.seller.curve
        price, advertising = point.costs
        demand = curve.units(price, advertising)
        if self._rule == "integrated":
            return Plan(instance.names, np.full(len(instance), np.nan), price, advertising, demand, point.cycle)
        if (unsold := np.isnan(price)).any():
            # Under the markup rule a setup cost must be spread over some sales, however few.
            price = np.where(unsold, self.seller.highest, price)
            trickle = (_TRICKLE * demand.sum() / curve.attraction(price, np.ones(len(price)))) ** (1 / curve.beta)
            needs_sales = (self._costs.setup_cost > 0) & (self._rule == "markup")
            advertising = np.where(unsold, needs_sales * trickle.clip(1e-300, _TRICKLE * price), advertising)
            demand = curve.units(price, advertising)
        cycle = self._cycle(demand)
        wholesale = ruled_prices(instance, self._rule, demand, cycle)
        return Plan(instance.names, wholesale, price, advertising, demand, cycle)

    def _cycle(self, demand: Array) -> float | None:
        if self._rule == "integrated" and self._instance.has_cycle:
            return economic_cycle(self._instance, self.per_cycle, demand, 1 + self._costs.stock_share)
        return own_cycle(self._instance, demand)
