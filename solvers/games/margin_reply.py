"""The manufacturer's best profit under the margin rule, without an NLP solver.

For a fixed cycle its problem is concave in demand, so one multiplier settles it. The cycle is scanned.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from stackelberg.base.arrays import Array
from stackelberg.instances.instance import Instance
from stackelberg.models.games.cycle import CycleCosts
from stackelberg.models.games.demand import DemandCurve

from .closed_form import with_rivalry
from .plan import Plan, manufacturer_earnings

_SCAN = np.linspace(-8, 8, 65)


def best_margin_profit(instance: Instance, plan: Plan) -> float:
    """The most that the manufacturer can earn against the plan's margins and advertising."""
    margin, curve = plan.retail_price - plan.wholesale_price, DemandCurve.of(instance)
    highest = np.minimum(instance.max_wholesale_price, instance.max_retail_price - margin)

    costs, claimed_cycle = CycleCosts.of(instance), plan.cycle_time

    def price_at(cost: Array) -> Array:
        return np.minimum(curve.best_wholesale_price(cost, margin), highest)

    def earnings(cost_with_margin: Array) -> Array:
        price = price_at(cost_with_margin - margin) + margin
        return (price - cost_with_margin) * curve.attraction(price, plan.advertising)

    def offer(cycle: float | None, log_surcharge: float) -> Plan:
        cost = instance.unit_cost * (costs.manufacturer_holding(cycle) + np.exp(log_surcharge))
        if instance.market_size:
            # The shelf price falls to 0 with cost + margin, as it does with the retailer's cost.
            cost = with_rivalry(earnings, cost + margin, instance.market_size, 0 * cost)[0] - margin
        wholesale = price_at(cost)
        demand = curve.units(wholesale + margin, plan.advertising)
        return replace(plan, wholesale_price=wholesale, demand=demand, cycle_time=cycle)

    if claimed_cycle is None:
        return float(manufacturer_earnings(instance, offer(None, 0.0)).sum())

    def loss(log_ratio: float) -> float:
        cycle = claimed_cycle * np.exp(log_ratio)

        def excess(log_surcharge: float) -> float:
            spend = cycle * (instance.unit_cost @ offer(cycle, log_surcharge).demand)
            return float(spend / (instance.production_budget or np.inf) - 1)

        if not excess(200) <= 1e-9:
            return 1e300
        log_surcharge = 0.0 if excess(0) <= 1e-9 else brentq(lambda s: excess(s) - 1e-9, 0, 200, xtol=1e-13)
        return -float(manufacturer_earnings(instance, offer(cycle, log_surcharge)).sum())

    losses = np.array([loss(point) for point in _SCAN])
    dips = [i for i in range(1, len(_SCAN) - 1) if losses[i - 1] > losses[i] <= losses[i + 1]]
    refined = [minimize_scalar(loss, bounds=(_SCAN[i - 1], _SCAN[i + 1]), options={"xatol": 1e-9}).fun for i in dips]
    return -float(min([losses.min(), *refined]))
