"""Each product's range of costs c, and its best choice within a stretch of that range."""

import math
from typing import NamedTuple

import numpy as np

from stackelberg.base.arrays import Array, Mask
from stackelberg.instances.instance import Instance
from stackelberg.models.games.answerable import squeezed
from stackelberg.models.games.cycle import CycleCosts
from stackelberg.models.games.demand import EVERY_PRODUCT, DemandCurve
from stackelberg.solvers.games.closed_form import PriceSetter

# A cell's sides: log T, log μ, log(1 + S/M) and λ/(1 + hT), which is λ in the units of a wholesale price.
CYCLE, MU, CROWDING, RIVALRY = range(4)
_TINY, _HUGE = 1e-300, 1e305


class Regime(NamedTuple):
    """Where c = base + sign·z, a product attracts exp(log_scale)·z^power at μ = 1, and the retailer earns zA/divisor.

    Below its retail limit z is c. At the limit it is the margin p̄ − c.
    """

    sign: Array
    base: Array
    log_scale: Array
    power: Array
    divisor: Array
    least: Array  # the lowest z
    start: Array  # the range of c
    end: Array

    def z_range(self, low: Array, high: Array) -> tuple[Array, Array]:
        ends = self.sign * (low - self.base), self.sign * (high - self.base)
        return np.maximum(np.minimum(*ends), self.least), np.maximum(*ends).clip(self.least, _HUGE)

    def attraction(self, z: Array) -> Array:
        """An advertised product attracts nothing at z = 0. One that is not attracts the same at any z."""
        return np.exp(self.log_scale + self.power * np.log(np.maximum(z, _TINY * (self.power == 0))))


class Best(NamedTuple):
    """The largest uΠ − vA, where it lies, and its curvature in u. `bend` is 0 at an end of the stretch.

    A `hollow` term has a dip between the two ends, and no peak.
    """

    value: Array
    z: Array
    attraction: Array
    margin: Array
    bend: Array
    hollow: Mask


def best_within(regime: Regime, low: Array, high: Array, on_receipts: Array, on_units: Array, on_margin: Array) -> Best:
    """The maximum of on_receipts·cA − on_units·A + on_margin·Π, for z from `low` to `high`."""
    u = on_margin + regime.sign * regime.divisor * on_receipts
    v = on_units - regime.base * on_receipts
    peaked = regime.sign * u > 0
    peak = (
        np.where(regime.power == 0, -np.inf, np.abs(regime.power) * v / u)
        if not regime.power.all()
        else np.abs(regime.power) * v / u
    )
    z = np.where(peaked, np.minimum(np.maximum(peak, low), high), high)
    attraction = regime.attraction(z)
    margin = z * attraction / regime.divisor
    value = u * margin - v * attraction
    if (hollow := ~peaked & (regime.sign * v < 0)).any():
        at_low = regime.attraction(low)
        lower = hollow & ~(at_low * (u * low / regime.divisor - v) <= value)
        z, attraction = np.where(lower, low, z), np.where(lower, at_low, attraction)
        margin = z * attraction / regime.divisor
        value = u * margin - v * attraction
    return Best(
        value, z, attraction, margin, np.where(z == peak, attraction * z / (np.abs(u) + _TINY), 0) * peaked, hollow
    )


class Shelf:
    """An instance's products, as a leading manufacturer sees them."""

    @np.errstate(all="ignore")
    def __init__(self, instance: Instance) -> None:
        self.instance, self.curve, self.costs = instance, DemandCurve.of(instance), CycleCosts.of(instance)
        curve, limit, ones = self.curve, instance.max_retail_price, np.ones(len(instance))
        self.retailer = PriceSetter(instance)
        self.setups = float(self.costs.setup_cost.sum())
        self.kink = curve.cost_for_price(limit)
        tested = instance.highest_tested_price
        self.lowest = curve.cost_for_price(instance.lowest_tested_price)
        self.highest = np.where(tested < limit, curve.cost_for_price(tested), np.inf)
        reaches_limit = np.isfinite(limit) & (tested >= limit)
        self.squeezed = squeezed(instance)
        self.sales_at_limit = np.where(self.squeezed, curve.attraction(limit, ones), 0)

        self.free = Regime(ones, 0 * ones, curve.log_volume, -curve.e, curve.e - 1, _TINY * ones, 0 * ones, self.kink)
        price = np.where(reaches_limit, limit, 1)
        self.at_limit = Regime(
            -ones, price, curve.log_reach - curve.alpha * np.log(price), curve.beta, 1 + curve.beta,
            np.where(curve.advertised, 0, -_HUGE), np.where(reaches_limit, self.kink, np.inf),
            np.where(reaches_limit, np.inf, -np.inf),
        )  # fmt: skip
        self.regimes = [self.free, self.at_limit] if reaches_limit.any() else [self.free]

    def cost_for_margin(self, margin: Array) -> Array:
        """The c at which the retailer earns this on a product, at μ = 1."""
        free, held = (
            r.base + r.sign * np.exp((np.log(margin * r.divisor) - r.log_scale) / (r.power + 1))
            for r in (self.free, self.at_limit)
        )
        return np.where((free <= self.kink) | np.isinf(self.at_limit.start), free, held)

    def limit_on_cost(self, cells: Array, price: Array | float, products: slice = EVERY_PRODUCT) -> tuple[Array, Array]:
        """The lowest and highest c in each cell at a wholesale price, as cells × products."""
        ends = cells.swapaxes(0, 1)[..., None]
        stretch, (least, most) = self.stretch(ends[:, :, CYCLE]), ends[:, :, RIVALRY] + price
        handling = self.instance.handling_cost[products]
        return handling + (stretch * least).min(axis=0), handling + (stretch * most).max(axis=0)

    def stretch(self, log_cycle: Array) -> Array:
        return 1 + self.costs.h * np.exp(log_cycle)

    def rivalry_at(self, place: Array) -> float:
        return float(self.stretch(place[CYCLE]) * place[RIVALRY])

    def lowest_rivalry(self) -> float:
        """Of λ/(1 + hT). It is negative only by what squeezed products lose."""
        instance, forced = self.instance, self.squeezed
        sales = self.sales_at_limit[forced] / (instance.market_size or math.inf)
        over = np.maximum(instance.handling_cost - instance.max_retail_price, 0)[forced]
        return -float(sales @ (instance.max_wholesale_price[forced] + over))
