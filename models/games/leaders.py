"""The upper levels: the leader's objective, constraints and decisions around a follower's model."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from stackelberg.base.arrays import Array
from stackelberg.instances.instance import Instance
from stackelberg.models.parts import Decision, Parts

from . import manufacturer, members, retailer
from .demand import DemandCurve

_FOLLOWERS = {
    "markup": manufacturer.markup_model,
    "cap": manufacturer.cap_model,
    "margin": manufacturer.margin_model,
}


def manufacturer_leads(instance: Instance) -> Parts:
    """(6) to (9), with the first population's intervals of section 4.1.1."""
    model = pyo.ConcreteModel("manufacturer leads")
    model.retailer = m = retailer.retailer_model(instance)
    model.profit = pyo.Objective(expr=members.manufacturer_profit(m), sense=pyo.maximize)
    members.add_production_limit(model, m)
    members.add_price_limits(model, "wholesale_limit", m.wholesale_price, instance.max_wholesale_price)

    guesses = _started(retailer.retailer_guesses(m))
    longest, dearest = _interval_ends(instance, m)
    # At its ceiling a product's demand has fallen by 60 orders of magnitude, and has not yet underflowed.
    ceilings = instance.unit_cost * 10 ** (2 + 60 / DemandCurve.of(instance).e)
    ceilings = ceilings.clip(max=instance.max_retail_price)
    decisions = [
        Decision(m.wholesale_price[i], (cost, top), positive=True, ceiling=ceiling)
        for i, cost, top, ceiling in zip(m.products, instance.unit_cost, dearest, ceilings.tolist(), strict=True)
    ]
    longest_ever = max(longest, 1e8 / instance.holding_rate)
    decisions.append(Decision(m.cycle_time, (0, longest), positive=True, ceiling=longest_ever))
    return Parts(model, (m,), decisions, guesses)


def _interval_ends(instance: Instance, m: Any) -> tuple[float, Array]:
    """The longest cycle and the highest wholesale prices of a first population.

    A product whose landed cost exceeds its retail limit does not sell, so such limits shorten both.
    """
    cost, limit, holding = instance.unit_cost, instance.max_retail_price, instance.holding_rate
    stock = sum(pyo.value(m.unit_cost[i] * m.demand[i] / m.production_ratio[i]) for i in m.products)
    longest = 2 * math.sqrt(2 * instance.setup_cost.sum() / (holding * max(stock, 1e-300)))
    if instance.production_budget is not None:
        affordable = instance.production_budget / cost.sum()
        longest = min(longest, affordable) if np.isfinite(limit).any() else affordable
    if len(room := (limit / cost)[limit > cost]):
        longest = min(longest, (room.min() - 1) / holding)
    return longest, (limit / (1 + holding * longest / 2)).clip(cost, 15 * cost)


def retailer_leads(instance: Instance, rule: str) -> Parts:
    """(10) to (13), with the intervals of section 4.1.1 and the repair of section 4.1.2."""
    model = pyo.ConcreteModel("retailer leads")
    model.manufacturer = m = _FOLLOWERS[rule](instance)
    model.profit = pyo.Objective(expr=members.retailer_profit(m), sense=pyo.maximize)
    members.add_advertising_limit(model, m)
    if rule == "markup":
        members.add_price_limits(model, "wholesale_limit", m.wholesale_price, instance.max_wholesale_price)
    if rule == "margin":
        model.manufacturer_takes_part = pyo.Constraint(expr=m.profit.expr >= 0)
    else:
        members.add_price_limits(model, "retail_limit", m.retail_price, instance.max_retail_price)

    price, lowest = (m.margin, 0) if rule == "margin" else (m.retail_price, 1)
    decisions = [
        Decision(price[i], (lowest * cost, 50 * cost), positive=True, repair=+1, ceiling=min(limit, 1e100))
        for i, cost, limit in zip(
            m.products, instance.unit_cost.tolist(), instance.max_retail_price.tolist(), strict=True
        )
    ]
    decisions += [Decision(m.advertising[i], (0, price[i]), positive=True, repair=-1) for i in m.products]
    return Parts(model, (m,), decisions, _started(manufacturer.manufacturer_guesses(m, rule)))


def _started(guesses: list[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    """Put the guesses into the variables too, for users who hand the follower to a solver themselves."""
    for variable, guess in guesses:
        variable.set_value(pyo.value(guess), skip_validation=True)
    return guesses
