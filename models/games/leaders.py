"""The upper levels: the leader's objective, constraints and decisions around a follower's model."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from stackelberg.base.arrays import Array
from stackelberg.instances.instance import Instance
from stackelberg.models.parts import Decision, Parts

from . import manufacturer, members, retailer
from .answerable import squeezed
from .cycle import CycleCosts
from .demand import DemandCurve

_NO_CEILING = 1e100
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
    members.add_tested_range(model, m, instance)

    guesses = _started(retailer.retailer_guesses(m))
    curve, costs, limit = DemandCurve.of(instance), CycleCosts.of(instance), instance.max_retail_price
    # An advertised product whose landed cost exceeds its retail limit does not sell. Any other does.
    deterrent = np.where(curve.advertised, limit - instance.handling_cost, np.inf).clip(1e-6 * instance.unit_cost)
    if instance.market_size and squeezed(instance).any():
        deterrent[:] = np.inf
    longest = _longest_first_cycle(instance, m, deterrent) if instance.has_cycle else None
    dearest = (deterrent / (1 + costs.retailer_holding(longest))).clip(instance.unit_cost, 15 * instance.unit_cost)
    ceilings = _vanishing_price(instance.unit_cost, curve.e).clip(max=deterrent)
    # Where demand stops falling at a retail limit, the wholesale limit is a candidate however high it is.
    ceilings = np.where(squeezed(instance), _NO_CEILING, ceilings)
    dearest = np.where(squeezed(instance), np.maximum(instance.max_wholesale_price, instance.unit_cost), dearest)
    cheapest, dearest = _within_tested_range(instance, dearest, costs.retailer_holding(longest))
    decisions = [
        Decision(m.wholesale_price[i], (cost, top), positive=True, ceiling=ceiling)
        for i, cost, top, ceiling in zip(m.products, cheapest, dearest, ceilings.tolist(), strict=True)
    ]
    if longest is not None:
        longest_ever = max(longest, 1e8 / instance.holding_rate)
        decisions.append(Decision(m.cycle_time, (0, longest), positive=True, ceiling=longest_ever))
    return Parts(model, (m,), decisions, guesses)


def _within_tested_range(instance: Instance, dearest: Array, holding: float) -> tuple[Array, Array]:
    """A first population's wholesale prices, moved to where the retailer has a reply in its tested range."""
    curve, handling = DemandCurve.of(instance), instance.handling_cost
    tested = instance.highest_tested_price < instance.max_retail_price
    top = np.where(tested, curve.cost_for_price(instance.highest_tested_price) - handling, dearest)
    bottom = (curve.cost_for_price(instance.lowest_tested_price) - handling) / (1 + holding)
    # A market adds an unknown amount to the retailer's costs.
    bottom = np.maximum(instance.unit_cost, 0 if instance.market_size else bottom)
    top = np.where(tested, top.clip(1e-3 * instance.unit_cost), np.where(bottom > top, 2 * bottom, top))
    return np.where(tested & (bottom >= top), top / 2, bottom), top


def as_edited(parts: Parts, rule: str | None) -> Parts:
    """The parts with no advice that repeats a limit, because the user may have changed or lifted it."""
    (m,) = parts.followers
    if rule:
        return replace(parts, guesses=manufacturer.manufacturer_guesses(m, rule))
    decisions = list(parts.decisions)
    for j, i in enumerate(m.products):
        cost, curve = pyo.value(m.unit_cost[i]), DemandCurve.in_model(m, i)
        elasticity = max(pyo.value(curve.alpha - curve.beta), 1.0)
        sells_anyway = i not in m.advertised and m.log_price[i].has_ub()
        ceiling = _NO_CEILING if sells_anyway else _vanishing_price(cost, elasticity)
        top = decisions[j].interval[1] if m.log_price[i].has_ub() else 15 * cost
        decisions[j] = replace(decisions[j], interval=(min(cost, top), top), ceiling=ceiling)
    return replace(parts, decisions=decisions, guesses=retailer.retailer_guesses(m))


def _vanishing_price(cost: Any, elasticity: Any) -> Any:
    """Here a product's demand has fallen by 60 orders of magnitude, and has not yet underflowed."""
    return cost * 10 ** (2 + 60 / elasticity)


def _longest_first_cycle(instance: Instance, m: Any, limit: Array) -> float:
    """The longest cycle of a first population. It keeps landed costs below each product's `limit`."""
    cost, holding, setups = instance.unit_cost, instance.holding_rate, CycleCosts.of(instance).setup_cost.sum()
    stock = sum(pyo.value(m.unit_cost[i] * m.demand[i] / m.production_ratio[i]) for i in m.products)
    longest = 2 * math.sqrt(2 * setups / (holding * max(stock, 1e-300)))
    if instance.production_budget is not None:
        affordable = instance.production_budget / cost.sum()
        longest = min(longest, affordable) if np.isfinite(limit).any() else affordable
    if len(room := (limit / cost)[limit > cost]):
        longest = min(longest, (room.min() - 1) / holding)
    return longest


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
    members.add_tested_range(model, m, instance)

    price, cost = m.margin if rule == "margin" else m.retail_price, instance.unit_cost
    if rule == "margin":
        # A product that draws shoppers can be worth selling at a negative margin.
        lowest, highest = (
            instance.handling_cost.clip(-cost, 0),
            np.minimum(50 * cost, manufacturer.price_range(instance)[1]),
        )
    else:
        lowest = np.where(instance.lowest_tested_price > 0, instance.lowest_tested_price, cost)
        highest = np.minimum(np.maximum(50 * cost, 2 * lowest), instance.highest_tested_price)
        lowest = np.where(lowest < highest, lowest, highest / 2)
    intervals = dict(zip(m.products, zip(lowest.tolist(), highest.tolist(), strict=True), strict=True))
    decisions = [
        Decision(price[i], (low, high), low >= 0, repair=int(low >= 0)) for i, (low, high) in intervals.items()
    ]
    tops = {i: price[i] if low >= 0 else high for i, (low, high) in intervals.items()}
    decisions += [Decision(m.advertising[i], (0, tops[i]), positive=True, repair=-1) for i in m.advertised]
    return Parts(model, (m,), decisions, _started(manufacturer.manufacturer_guesses(m, rule)))


def _started(guesses: list[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    """Put the guesses into the variables too, for users who hand the follower to a solver themselves."""
    for variable, guess in guesses:
        variable.set_value(pyo.value(guess), skip_validation=True)
    return guesses
