"""The equations that both games share. Numbers in brackets are the paper's.

Every function takes the follower's model, which holds the data and all four decisions: `wholesale_price`
(ψ), `cycle_time` (T), `retail_price` (p) and `advertising` (a). Only the products in `advertised` have an a and
a β, and a channel without a production cycle has no T.
"""

import math
from typing import Any

import pyomo.environ as pyo

from stackelberg.base.arrays import Array
from stackelberg.instances.fields import CYCLE_NAMES
from stackelberg.instances.instance import Instance

from .demand import DemandCurve


def model_with_data(instance: Instance) -> Any:
    """A ConcreteModel whose mutable Params carry the instance's field names."""
    m = pyo.ConcreteModel()
    m.products = pyo.Set(initialize=instance.names)
    advertised = zip(instance.names, DemandCurve.of(instance).advertised, strict=True)
    m.advertised = pyo.Set(initialize=[name for name, is_advertised in advertised if is_advertised])
    m.demand_scale = per_product(m, instance.demand_scale)
    m.price_elasticity = per_product(m, instance.price_elasticity)
    m.advertising_elasticity = per_product(m, instance.advertising_elasticity, m.advertised)
    for name in ("unit_cost", *CYCLE_NAMES * instance.has_cycle, *["handling_cost"] * instance.uses("handling_cost")):
        m.add_component(name, per_product(m, getattr(instance, name)))
    for name, value in instance.channel_values().items():
        if value is not None and (name != "holding_rate" or instance.has_cycle):
            m.add_component(name, pyo.Param(initialize=value, mutable=True, within=pyo.Reals))
    return m


def per_product(m: Any, values: Array, among: Any = None) -> Any:
    """A Param from one value a product, for all products or those in the Set `among`."""
    index = m.products if among is None else among
    by_name = {i: value for i, value in zip(m.products, values.tolist(), strict=True) if i in index}
    return pyo.Param(index, initialize=by_name, mutable=True, within=pyo.Reals)


def has_cycle(m: Any) -> bool:
    return hasattr(m, "setup_cost")


def has_market(m: Any) -> bool:
    return hasattr(m, "market_size")


def add_demand(m: Any, log_price: Any, log_advertising: Any) -> None:
    """(1). In a market it gives each product's `attraction`, and the products share `market_size` by that."""
    units = {}
    for i in m.products:
        curve = DemandCurve.in_model(m, i)
        units[i] = curve.k * pyo.exp(curve.log_lift(log_price[i], log_advertising[i] if i in m.advertised else 0))
    if has_market(m):
        m.attraction = pyo.Expression(m.products, initialize=units)
        m.sold_share = pyo.Expression(expr=1 / (1 + sum(m.attraction[i] for i in m.products) / m.market_size))
        units = {i: m.attraction[i] * m.sold_share for i in m.products}
    m.demand = pyo.Expression(m.products, initialize=units)


def advertising(m: Any, product: str) -> Any:
    return m.advertising[product] if product in m.advertised else 0


def landed_cost(m: Any, product: str) -> Any:
    """What a unit costs the retailer, with its holding and handling."""
    price = m.wholesale_price[product]
    held = price * (1 + m.holding_rate * m.cycle_time / 2) if has_cycle(m) else price
    return held + m.handling_cost[product] if hasattr(m, "handling_cost") else held


def manufacturer_profit(m: Any) -> Any:
    """(2): margin, less setups and holding."""
    margin = sum((m.wholesale_price[i] - m.unit_cost[i]) * m.demand[i] for i in m.products)
    return margin - manufacturer_cycle_cost(m) if has_cycle(m) else margin


def manufacturer_cycle_cost(m: Any) -> Any:
    setups = sum(m.setup_cost[i] for i in m.products) / m.cycle_time
    stock = sum(m.unit_cost[i] * m.demand[i] / m.production_ratio[i] for i in m.products)
    return setups + m.holding_rate * m.cycle_time / 2 * stock


def retailer_profit(m: Any) -> Any:
    """(4): margin, less advertising, orders and holding."""
    margin = sum((m.retail_price[i] - landed_cost(m, i) - advertising(m, i)) * m.demand[i] for i in m.products)
    return margin - sum(m.ordering_cost[i] for i in m.products) / m.cycle_time if has_cycle(m) else margin


def add_production_limit(owner: Any, m: Any) -> None:
    """(3): one cycle's production stays within its budget."""
    if hasattr(m, "production_budget"):
        spend = m.cycle_time * sum(m.unit_cost[i] * m.demand[i] for i in m.products)
        owner.production_limit = pyo.Constraint(expr=spend <= m.production_budget)


def add_advertising_limit(owner: Any, m: Any) -> None:
    """(5): advertising stays within its budget."""
    if hasattr(m, "advertising_budget") and len(m.advertised):
        spend = sum(m.advertising[i] * m.demand[i] for i in m.advertised)
        owner.advertising_limit = pyo.Constraint(expr=spend <= m.advertising_budget)


def add_price_limits(owner: Any, name: str, prices: Any, limits: Any) -> None:
    limit = {i: top for i, top in zip(prices, limits.tolist(), strict=True) if math.isfinite(top)}
    if limit:
        owner.add_component(name, pyo.Constraint(list(limit), rule={i: prices[i] <= limit[i] for i in limit}))


def add_tested_range(leader: Any, m: Any, instance: Instance) -> None:
    """It binds the leader alone. The follower knows nothing of it."""
    floor = {i: low for i, low in zip(m.products, instance.lowest_tested_price.tolist(), strict=True) if low > 0}
    if floor:
        leader.tested_from = pyo.Constraint(list(floor), rule={i: m.retail_price[i] >= floor[i] for i in floor})
    add_price_limits(leader, "tested_up_to", m.retail_price, instance.highest_tested_price)


def exponentials(logarithms: Any) -> Any:
    return pyo.Expression(logarithms.index_set(), initialize={i: pyo.exp(log) for i, log in logarithms.items()})


def smaller(a: Any, b: Any) -> Any:
    return pyo.Expr_if(IF=a <= b, THEN=a, ELSE=b)


def larger(a: Any, b: Any) -> Any:
    return pyo.Expr_if(IF=a >= b, THEN=a, ELSE=b)
