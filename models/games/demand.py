"""The demand curve, and the best price and advertising along it. docs/proof.md derives the closed forms."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stackelberg.base.arrays import Array, Mask
from stackelberg.instances.fields import DEMAND_NAMES
from stackelberg.instances.instance import Instance

EVERY_PRODUCT = slice(None)


class Choices(NamedTuple):
    """In logarithms, because prices overflow as e nears 1. An unsold product has log D = −inf."""

    log_price: Array
    log_advertising: Array
    log_demand: Array


class Response(NamedTuple):
    """The best (p − c − μa)D, its D and aD, and −∂D/∂c."""

    margin: Array
    demand: Array
    spend: Array
    sensitivity: Array


@dataclass(frozen=True, eq=False)
class DemandCurve:
    """(1): D = k p^−α a^β. Below, a unit costs its seller c, and a unit of advertising costs μ.

    A product with β = 0 is not advertised: a = 0, and a^β = 1.

    The parameters are arrays with one value a product. The methods that take `Any` are plain arithmetic,
    and also work on one product's Pyomo Params.
    """

    k: Any
    alpha: Any
    beta: Any

    @classmethod
    def of(cls, instance: Instance) -> "DemandCurve":
        return cls(*(getattr(instance, name) for name in DEMAND_NAMES))

    @classmethod
    def in_model(cls, m: Any, product: str) -> "DemandCurve":
        beta = m.advertising_elasticity[product] if product in m.advertised else 0
        return cls(m.demand_scale[product], m.price_elasticity[product], beta)

    def log_lift(self, log_price: Any, log_advertising: Any) -> Any:
        """log(D/k), as one sum so that neither power overflows alone."""
        return self.beta * log_advertising - self.alpha * log_price

    def best_price(self, cost: Any) -> Any:
        return self.alpha * cost / (self.alpha - self.beta - 1)

    def advertising_at_best_price(self, price: Any) -> Any:
        return self.beta * price / self.alpha

    def best_advertising(self, margin: Any) -> Any:
        """At any price, where `margin` is p − c."""
        return self.beta * margin / (1 + self.beta)

    def best_wholesale_price(self, cost: Any, margin: Any) -> Any:
        """For a supplier whose buyer adds a fixed `margin`, and keeps its advertising."""
        return (self.alpha * cost + margin) / (self.alpha - 1)

    @np.errstate(all="ignore")
    def units(self, price: Array, advertising: Array) -> Array:
        """Zero where a product has no price."""
        return np.where(np.isnan(price), 0.0, np.exp(self._log_units(np.log(price), np.log(advertising))))

    def _log_units(self, log_price: Array, log_advertising: Array) -> Array:
        return np.log(self.k) + self.log_lift(log_price, np.where(self.advertised, log_advertising, 0))

    def units_at_spend(self, price: Array, spend: Array) -> Array:
        """D where the whole spend aD is given."""
        return (self.k * price**-self.alpha * spend**self.beta) ** (1 / (1 + self.beta))

    @cached_property
    def advertised(self) -> Mask:
        return self.beta > 0

    @cached_property
    def e(self) -> Array:
        """The elasticity of demand in c, once price and advertising have adjusted."""
        return self.alpha - self.beta

    @cached_property
    def w(self) -> Array:
        """The best advertising as a share of c, at μ = 1."""
        return self.beta / (self.e - 1)

    @cached_property
    def log_w(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.w)

    @cached_property
    def log_markup(self) -> Array:
        """log(p/c) at the best price."""
        return np.log(self.alpha / (self.e - 1))

    @cached_property
    def log_volume(self) -> Array:
        """log K, where the best choices sell K μ^−β c^−e."""
        return np.log(self.k) - self.alpha * self.log_markup + self.beta * np.where(self.advertised, self.log_w, 0)

    def choices(self, log_cost: Array, log_mu: float) -> Choices:
        log_demand = self.log_volume - self.e * log_cost - self.beta * log_mu
        return Choices(self.log_markup + log_cost, self.log_w + log_cost - log_mu, log_demand)

    def choices_at_price(self, price: Array, log_cost: Array, log_mu: float) -> Choices:
        """Where the price is held. A product that costs more than it fetches gets a = 0, and sells only if β = 0."""
        log_advertising = np.log(self.best_advertising(np.maximum(price - np.exp(log_cost), 0))) - log_mu
        return Choices(np.log(price), log_advertising, self._log_units(np.log(price), log_advertising))

    def response(self, cost: Array, mu: Array, products: slice = EVERY_PRODUCT) -> Response:
        """NaN where a cost is not positive."""
        e, beta = self.e[products], self.beta[products]
        demand = np.exp(self.log_volume[products] - e * np.log(cost) - beta * np.log(mu))
        margin = demand * cost / (e - 1)
        return Response(margin, demand, margin * beta / mu, e * demand / cost)

    def response_at_price(self, price: Array, cost: Array, mu: Array, products: slice = EVERY_PRODUCT) -> Response:
        beta, room = self.beta[products], np.maximum(price - cost, 0)
        demand = self.k[products] * price ** -self.alpha[products] * (room * beta / (1 + beta) / mu) ** beta
        margin = demand * (price - cost) / (1 + beta)
        return Response(margin, demand, margin * beta / mu, np.where(room > 0, beta * demand / room, 0))
