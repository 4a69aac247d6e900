"""The manufacturer's best profit under the margin rule, without an NLP solver.

For a fixed cycle its problem is concave in demand, so one multiplier settles it. The cycle is scanned, then bounded.
"""

import math
from dataclasses import replace

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.instances.instance import Instance
from stackelberg.models.games.cycle import CycleCosts
from stackelberg.models.games.demand import DemandCurve
from stackelberg.solvers.backends.scalar import brentq, minimize_scalar

from .closed_form import with_rivalry
from .plan import Plan, manufacturer_earnings

_SCAN = np.linspace(-8, 8, 65)
_MOST_INTERVALS, _STRIDE = 600, 4.0


class MarginReplies:
    """Against a plan's margins and advertising."""

    def __init__(self, instance: Instance, plan: Plan) -> None:
        self._instance, self._plan, self._curve = instance, plan, DemandCurve.of(instance)
        self._margin, self._costs = plan.retail_price - plan.wholesale_price, CycleCosts.of(instance)
        self._highest = np.minimum(instance.max_wholesale_price, instance.max_retail_price - self._margin)

    def best_profit(self) -> float:
        if (claimed := self._plan.cycle_time) is None:
            return self._profit(self._offer(None, 0.0))

        def loss(log_ratio: float) -> float:
            surcharge = self._surcharge(cycle := claimed * np.exp(log_ratio))
            return 1e300 if surcharge is None else -self._profit(self._offer(cycle, surcharge))

        losses = np.array([loss(point) for point in _SCAN])
        dips = [
            (_SCAN[i - 1], _SCAN[i + 1]) for i in range(1, len(_SCAN) - 1) if losses[i - 1] > losses[i] <= losses[i + 1]
        ]
        refined = [minimize_scalar(loss, bounds=ends, options={"xatol": 1e-9}).fun for ends in dips]
        return -float(min([losses.min(), *refined]))

    def none_earns_above(self, level: float) -> bool:
        """True is a proof, by branch and bound over the cycle."""
        if (claimed := self._plan.cycle_time) is None:
            return self.best_profit() <= level
        waiting = [(0.0, claimed), (claimed, math.inf)]
        for _ in range(_MOST_INTERVALS):
            short, long = waiting.pop(0)
            middle = long / _STRIDE if short == 0 else short * _STRIDE if long == math.inf else math.sqrt(short * long)
            if not self._bound(short, middle, long) <= level:
                waiting += [(short, middle), (middle, long)]
            if not waiting:
                return True
        return False

    def _bound(self, short: float, middle: float, long: float) -> float:
        """With the budget priced, the profit is a convex function of the cycle plus a multiple of its inverse."""
        setups, budget = float(self._costs.setup_cost.sum()), self._instance.production_budget or 0.0
        if short == 0:
            return self._profit(self._offer(None, 0.0)) - setups / long
        if (at_start := self._surcharge(short)) is None:
            return -math.inf
        if long == math.inf:
            # Set-ups aside, a longer cycle only costs more and allows less.
            return self._priced_profit(short, at_start) + setups / short
        surcharge = self._surcharge(middle) or at_start
        # Where that multiple is negative, its tangent stands in. A convex function is highest at an end.
        bend = max(setups - surcharge * budget, 0)
        ends = [
            self._priced_profit(end, surcharge) + bend * (end - middle) ** 2 / (end * middle**2)
            for end in (short, long)
        ]
        return float(np.max(ends))

    def _priced_profit(self, cycle: float, surcharge: float) -> float:
        offer, instance = self._offer(cycle, surcharge), self._instance
        unspent = (instance.production_budget or 0.0) / cycle - float(instance.unit_cost @ offer.demand)
        return self._profit(offer) + surcharge * unspent

    def _surcharge(self, cycle: float) -> float | None:
        """The share of unit cost that keeps production within its budget, if any does."""

        def excess(log_factor: float) -> float:
            spend = cycle * (self._instance.unit_cost @ self._offer(cycle, math.expm1(log_factor)).demand)
            return float(spend / (self._instance.production_budget or np.inf) - 1) - 1e-9

        if not excess(200) <= 0:
            return None
        return 0.0 if excess(0) <= 0 else math.expm1(brentq(excess, 0, 200, xtol=1e-13))

    def _offer(self, cycle: float | None, surcharge: float) -> Plan:
        instance, margin, advertising = self._instance, self._margin, self._plan.advertising
        cost = instance.unit_cost * (self._costs.manufacturer_holding(cycle) + 1 + surcharge)

        def earnings(cost_with_margin: Array) -> Array:
            price = self._price_at(cost_with_margin - margin) + margin
            return (price - cost_with_margin) * self._curve.attraction(price, advertising)

        if instance.market_size:
            # The shelf price falls to 0 with cost + margin, as it does with the retailer's cost.
            cost = with_rivalry(earnings, cost + margin, instance.market_size, 0 * cost)[0] - margin
        wholesale = self._price_at(cost)
        demand = self._curve.units(wholesale + margin, advertising)
        return replace(self._plan, wholesale_price=wholesale, demand=demand, cycle_time=cycle)

    def _price_at(self, cost: Array) -> Array:
        return np.minimum(self._curve.best_wholesale_price(cost, self._margin), self._highest)

    def _profit(self, offer: Plan) -> float:
        return float(manufacturer_earnings(self._instance, offer).sum())
