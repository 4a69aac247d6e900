"""Under the markup rule a wholesale price carries its setup cost, so a limit on it is a floor on sales."""

from typing import NamedTuple

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.instances.instance import Instance
from stackelberg.models.games.cycle import CycleCosts
from stackelberg.solvers.games.closed_form import PriceSetter


class Subsidies(NamedTuple):
    """Each floor's multiplier η, which lowers a unit's cost, and the slope of the lowered cost in μ."""

    amount: Array
    drift: Array


class SalesFloors:
    """D ≥ A_s/(T(ψ̄/F − C(1 + hT/u))), which is convex in T. Arrays have the products last."""

    def __init__(self, instance: Instance, seller: PriceSetter) -> None:
        costs, self._seller = CycleCosts.of(instance), seller
        self._setup_cost = costs.setup_cost
        self._room = instance.max_wholesale_price / instance.markup - instance.unit_cost
        self._holding = costs.h * instance.unit_cost * costs.stock_share
        self._unit_cost, self._market = instance.unit_cost, instance.market_size or np.inf
        # Without advertising, a product sells most at its lowest price.
        most = seller.curve.attraction(seller.lowest, np.ones(len(instance)))
        self._most = np.where(seller.curve.advertised, np.inf, most)

    @np.errstate(all="ignore")
    def cycles(self, volume: float) -> tuple[float, float]:
        """The shortest and longest T at which each floor can be met with ΣCD at most `volume`. NaN if there is none."""
        least = self._setup_cost / np.minimum(self._most, np.minimum(volume / self._unit_cost, self._market))
        root = self._room + np.sqrt(self._room**2 - 4 * self._holding * least)
        return float((2 * least / root).max()), float((root / (2 * self._holding)).min())

    def tangents(self, middle: Array, cycle: Array) -> Array:
        """The floors' tangents at the `middle` cycles, which lie below the floors at any other `cycle`."""
        room = self._room - self._holding * middle
        return self._setup_cost / (middle * room) * (1 + (cycle - middle) * (self._holding / room - 1 / middle))

    def lifted(self, price: Array, advertising: Array, cycle: Array, sold_share: Array) -> tuple[Array, Array]:
        """With the advertising that each floor needs. It can be too little for the last digit of a cost to express."""
        curve, units = self._seller.curve, self.tangents(cycle, cycle) / sold_share
        revived = np.isnan(price) & (units > 0)
        price, advertising = np.where(revived, self._seller.highest, price), np.where(revived, 0, advertising)
        needed = (units / curve.attraction(price, np.ones(len(price)))) ** (1 / curve.beta)
        return price, np.where(
            curve.advertised & (units > 0), np.maximum(advertising, needed.clip(1e-300)), advertising
        )

    def least_share(self, middle: Array, tangents: Array) -> Array:
        """The q that the floor needs, of the product that needs most at the middle."""
        neediest = (self.tangents(middle, middle) / self._most).argmax(axis=-1, keepdims=True)
        return np.take_along_axis(tangents / self._most, neediest, axis=-1)[..., 0]

    def subsidies(self, cycle: Array, sold_share: Array, cost: Array, mu: Array, fall: Array | float) -> Subsidies:
        """Those that just lift each product to its floor, and leave its cost above 0 if it should `fall`."""
        seller, units = self._seller, self.tangents(cycle, cycle) / sold_share
        lowered = seller.curve.cost_that_sells(units, seller.lowest, seller.highest, mu)
        held = (seller.lowest == 0) & (lowered < 2 * fall)
        lowered = np.where(held, 2 * fall, lowered)
        binds = (units > 0) & (lowered < cost)
        response = seller.response(lowered, mu)
        drift = -seller.curve.beta * response.demand / mu / (response.sensitivity + 1e-300)
        return Subsidies(np.where(binds, cost - lowered, 0), np.where(binds & ~held, drift, 0))
