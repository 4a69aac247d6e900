"""Best replies in closed form. docs/proof.md derives them."""

import math

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.instances.instance import Instance
from stackelberg.models.games.cycle import CycleCosts
from stackelberg.models.games.demand import EVERY_PRODUCT, Choices, DemandCurve, Response


class PriceSetter:
    """Whoever sets retail prices and advertising at unit costs c, within the retail limits and the budget."""

    def __init__(self, instance: Instance) -> None:
        self.curve = DemandCurve.of(instance)
        self._budget = instance.advertising_budget
        self._limit = instance.max_retail_price
        self._limited = bool(np.isfinite(self._limit).any())

    @np.errstate(all="ignore")
    def choices(self, log_cost: Array, log_mu: float) -> Choices:
        """The best choices when a unit of advertising costs μ."""
        free = self.curve.choices(log_cost, log_mu)
        if not self._limited:
            return free
        at_limit = self.curve.choices_at_price(self._limit, log_cost, log_mu)
        return Choices(*np.where(free.log_price > at_limit.log_price, at_limit, free))

    @np.errstate(all="ignore")
    def response(self, cost: Array, mu: Array, products: slice = EVERY_PRODUCT) -> Response:
        free = self.curve.response(cost, mu, products)
        if not self._limited:
            return free
        limit = self._limit[products]
        held = cost * np.exp(self.curve.log_markup[products]) > limit
        return Response(*np.where(held, self.curve.response_at_price(limit, cost, mu, products), free))

    @np.errstate(all="ignore")
    def log_mu(self, log_cost: Array) -> float:
        """log μ at which advertising just fits its budget, and 0 if it fits anyway."""
        if self._budget is None:
            return 0.0
        _, log_advertising, log_demand = self.choices(log_cost, 0.0)
        log_spend = np.where(np.isneginf(log_demand), -np.inf, log_advertising + log_demand)
        return decay_to(log_spend, 1 + self.curve.beta, math.log(self._budget))

    @np.errstate(all="ignore")
    def reply(self, log_cost: Array) -> tuple[Array, Array, Array]:
        """p, a and D within the advertising budget. An unsold product has NaN for p and a."""
        log_price, log_advertising, log_demand = self.choices(log_cost, self.log_mu(log_cost))
        unsold = np.where(np.isneginf(log_demand), np.nan, 1.0)
        return np.exp(log_price) * unsold, np.exp(log_advertising) * unsold, np.exp(log_demand)


def decay_to(log_terms: Array, rates: Array, log_total: float) -> float:
    """The least t ≥ 0 with Σ exp(log_terms − rates·t) ≤ exp(log_total)."""
    t = 0.0
    # The logarithm of the sum is convex in t, so Newton's method climbs to the root from below.
    for _ in range(100):
        shifted = log_terms - rates * t
        top = shifted.max()
        if top == -np.inf:
            break
        weights = np.exp(shifted - top)
        total = weights.sum()
        step = (top + math.log(total) - log_total) * total / (weights @ rates)
        t += max(step, 0.0)
        if step < 1e-9:
            break
    return float(t)


def own_cycle(instance: Instance, demand: Array) -> float | None:
    """The cycle that minimises the manufacturer's own cost within its budget, if the channel has one."""
    costs = CycleCosts.of(instance)
    return economic_cycle(instance, costs.setup_cost.sum(), demand, costs.stock_share) if instance.has_cycle else None


@np.errstate(divide="ignore", over="ignore")
def economic_cycle(instance: Instance, fixed_cost: float, demand: Array, stock_share: Array) -> float:
    volume = instance.unit_cost * demand
    cycle = np.sqrt(2 * fixed_cost / (instance.holding_rate * (volume @ stock_share)))
    return float(min(cycle, (instance.production_budget or np.inf) / volume.sum()))


@np.errstate(all="ignore")
def ruled_prices(instance: Instance, rule: str, demand: Array, cycle: float | None) -> Array:
    """The wholesale prices under the markup or the cap rule."""
    if rule == "cap":
        return instance.max_wholesale_price
    if cycle is None:
        return instance.markup * instance.unit_cost
    costs = CycleCosts.of(instance)
    full_cost = instance.unit_cost * (1 + costs.manufacturer_holding(cycle)) + costs.setups(cycle) / demand
    return instance.markup * full_cost


def log_landed_cost(instance: Instance, wholesale_price: Array, cycle: float | None) -> Array:
    """log c. A product with no wholesale price is infinitely dear."""
    prices = np.where(np.isnan(wholesale_price), np.inf, wholesale_price)
    return np.log(prices) + math.log1p(CycleCosts.of(instance).retailer_holding(cycle))
