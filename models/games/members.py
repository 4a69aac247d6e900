"""The equations that both games share. Numbers in brackets are the paper's.

Every function takes the follower's model, which holds the data and all four decisions: `wholesale_price`
(ψ), `cycle_time` (T), `retail_price` (p) and `advertising` (a).
"""

import math
from typing import Any

import pyomo.environ as pyo

from stackelberg.instances.fields import DEMAND_NAMES
from stackelberg.instances.instance import Instance

from .demand import DemandCurve

_PRODUCT_DATA = (*DEMAND_NAMES, "unit_cost", "setup_cost", "ordering_cost", "production_ratio")


def model_with_data(instance: Instance) -> Any:
    """A ConcreteModel whose mutable Params carry the instance's field names."""
    m = pyo.ConcreteModel()
    m.products = pyo.Set(initialize=instance.names)
    for name in _PRODUCT_DATA:
        m.add_component(name, per_product(m, getattr(instance, name)))
    for name, value in instance.channel_values().items():
        if value is not None:
            m.add_component(name, pyo.Param(initialize=value, mutable=True, within=pyo.Reals))
    return m


def per_product(m: Any, values: Any) -> Any:
    by_name = dict(zip(m.products, values.tolist(), strict=True))
    return pyo.Param(m.products, initialize=by_name, mutable=True, within=pyo.Reals)


def demand(m: Any, log_price: dict[str, Any], log_advertising: dict[str, Any]) -> Any:
    curves = {i: DemandCurve.in_model(m, i) for i in m.products}
    units = {i: curve.k * pyo.exp(curve.log_lift(log_price[i], log_advertising[i])) for i, curve in curves.items()}
    return pyo.Expression(m.products, initialize=units)


def manufacturer_profit(m: Any) -> Any:
    """(2): margin, less setups and holding."""
    margin = sum((m.wholesale_price[i] - m.unit_cost[i]) * m.demand[i] for i in m.products)
    return margin - manufacturer_cycle_cost(m)


def manufacturer_cycle_cost(m: Any) -> Any:
    setups = sum(m.setup_cost[i] for i in m.products) / m.cycle_time
    stock = sum(m.unit_cost[i] * m.demand[i] / m.production_ratio[i] for i in m.products)
    return setups + m.holding_rate * m.cycle_time / 2 * stock


def retailer_profit(m: Any) -> Any:
    """(4): margin, less advertising, orders and holding."""
    holding = m.holding_rate * m.cycle_time / 2
    margin = sum(
        (m.retail_price[i] - m.wholesale_price[i] * (1 + holding) - m.advertising[i]) * m.demand[i] for i in m.products
    )
    return margin - sum(m.ordering_cost[i] for i in m.products) / m.cycle_time


def add_production_limit(owner: Any, m: Any) -> None:
    """(3): one cycle's production stays within its budget."""
    if hasattr(m, "production_budget"):
        spend = m.cycle_time * sum(m.unit_cost[i] * m.demand[i] for i in m.products)
        owner.production_limit = pyo.Constraint(expr=spend <= m.production_budget)


def add_advertising_limit(owner: Any, m: Any) -> None:
    """(5): advertising stays within its budget."""
    if hasattr(m, "advertising_budget"):
        spend = sum(m.advertising[i] * m.demand[i] for i in m.products)
        owner.advertising_limit = pyo.Constraint(expr=spend <= m.advertising_budget)


def add_price_limits(owner: Any, name: str, prices: Any, limits: Any) -> None:
    limit = {i: top for i, top in zip(prices, limits.tolist(), strict=True) if math.isfinite(top)}
    if limit:
        owner.add_component(name, pyo.Constraint(list(limit), rule={i: prices[i] <= limit[i] for i in limit}))


def exponentials(m: Any, logarithms: Any) -> Any:
    return pyo.Expression(m.products, initialize={i: pyo.exp(logarithms[i]) for i in m.products})


def smaller(a: Any, b: Any) -> Any:
    return pyo.Expr_if(IF=a <= b, THEN=a, ELSE=b)
