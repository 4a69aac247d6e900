"""Best replies in closed form. docs/proof.md derives them."""

import math

import numpy as np

from stackelberg.instances.fields import Array
from stackelberg.instances.instance import Instance


class Market:
    """The constants e, w and log K of each product, and the retailer's reply at landed unit costs c.

    Everything is in logarithms, because prices overflow as e nears 1.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.alpha, self.beta = instance.price_elasticity, instance.advertising_elasticity
        self.e = self.alpha - self.beta
        self.w = self.beta / (self.e - 1)
        self.log_w = np.log(self.w)
        self.log_markup = np.log(self.alpha / (self.e - 1))
        self.log_k = np.log(instance.demand_scale) - self.alpha * self.log_markup + self.beta * self.log_w
        self.log_limit = np.log(instance.max_retail_price)
        self.limited = bool(np.isfinite(self.log_limit).any())

    @np.errstate(all="ignore")
    def choices(self, log_cost: Array, log_mu: Array | float) -> tuple[Array, Array, Array]:
        """log p, log a and log D when a unit of advertising costs μ. An unsold product has log D = −inf."""
        log_price = self.log_markup + log_cost
        log_advertising = self.log_w + log_cost - log_mu
        log_demand = self.log_k - self.e * log_cost - self.beta * log_mu
        if not self.limited:
            return log_price, log_advertising, log_demand
        held = log_price > self.log_limit
        margin = np.maximum(self.instance.max_retail_price - np.exp(log_cost), 0)
        at_limit = np.log(margin * self.beta / (1 + self.beta)) - log_mu
        sold = np.log(self.instance.demand_scale) - self.alpha * self.log_limit + self.beta * at_limit
        return (
            np.where(held, self.log_limit, log_price),
            np.where(held, at_limit, log_advertising),
            np.where(held, sold, log_demand),
        )

    @np.errstate(all="ignore")
    def response(self, cost: Array, mu: Array, products: slice = slice(None)) -> tuple[Array, Array, Array, Array]:
        """The best (p − c − μa)D at these costs, its D and aD, and −∂D/∂c. NaN where a cost is not positive."""
        e, beta = self.e[products], self.beta[products]
        demand = np.exp(self.log_k[products] - e * np.log(cost) - beta * np.log(mu))
        margin, sensitivity = demand * cost / (e - 1), e * demand / cost
        if self.limited:
            limit = self.instance.max_retail_price[products]
            held = cost * np.exp(self.log_markup[products]) > limit
            room = np.maximum(limit - cost, 0)
            scale = self.instance.demand_scale[products] * limit ** -self.alpha[products]
            demand = np.where(held, scale * (room * beta / (1 + beta) / mu) ** beta, demand)
            margin = np.where(held, demand * room / (1 + beta), margin)
            sensitivity = np.where(held, np.where(room > 0, beta * demand / room, 0), sensitivity)
        return margin, demand, margin * beta / mu, sensitivity

    @np.errstate(all="ignore")
    def log_mu(self, log_cost: Array) -> float:
        """log μ at which advertising just fits its budget, and 0 if it fits anyway."""
        if self.instance.advertising_budget is None:
            return 0.0
        _, log_advertising, log_demand = self.choices(log_cost, 0.0)
        log_spend = np.where(np.isneginf(log_demand), -np.inf, log_advertising + log_demand)
        return decay_to(log_spend, 1 + self.beta, math.log(self.instance.advertising_budget))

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


def own_cycle(instance: Instance, demand: Array) -> float:
    """The cycle that minimises the manufacturer's own cost within its budget."""
    return economic_cycle(instance, instance.setup_cost.sum(), demand, 1 / instance.production_ratio)


@np.errstate(divide="ignore", over="ignore")
def economic_cycle(instance: Instance, fixed_cost: float, demand: Array, stock_share: Array) -> float:
    volume = instance.unit_cost * demand
    cycle = np.sqrt(2 * fixed_cost / (instance.holding_rate * (volume @ stock_share)))
    return float(min(cycle, (instance.production_budget or np.inf) / volume.sum()))


@np.errstate(all="ignore")
def ruled_prices(instance: Instance, rule: str, demand: Array, cycle: float) -> Array:
    """The wholesale prices under the markup or the cap rule."""
    if rule == "cap":
        return instance.max_wholesale_price
    holding = instance.holding_rate * cycle / (2 * instance.production_ratio)
    return instance.markup * (instance.unit_cost * (1 + holding) + instance.setup_cost / (cycle * demand))


def log_landed_cost(instance: Instance, wholesale_price: Array, cycle: float) -> Array:
    """log c. A product with no wholesale price is infinitely dear."""
    prices = np.where(np.isnan(wholesale_price), np.inf, wholesale_price)
    return np.log(prices) + math.log1p(instance.holding_rate * cycle / 2)
