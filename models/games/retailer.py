"""The retailer as follower: (8) and (9)."""

import math
from typing import Any

import pyomo.environ as pyo

from stackelberg.instances.instance import Instance

from . import members
from .demand import DemandCurve

_LEAST_COST = 1e-3
_RIVALRY_STEPS = 1


def retailer_model(instance: Instance) -> Any:
    """The retailer's problem. The manufacturer's ψ and T are mutable Params.

    The variables are log p and log a. In p and a the problem is badly scaled, and NLP solvers stop at wrong
    points without saying so.
    """
    m = members.model_with_data(instance)
    cost = instance.unit_cost
    start = (2 * cost).clip(max=instance.max_wholesale_price).clip(max=(cost + instance.max_retail_price) / 2)
    m.wholesale_price = members.per_product(m, start - instance.handling_cost.clip(max=0))
    m.wholesale_price.domain = pyo.NonNegativeReals
    if instance.has_cycle:
        m.cycle_time = pyo.Param(initialize=1.0, mutable=True, within=pyo.NonNegativeReals)

    m.log_price = pyo.Var(m.products)
    m.log_advertising = pyo.Var(m.advertised)
    m.retail_price = members.exponentials(m.log_price)
    m.advertising = members.exponentials(m.log_advertising)
    members.add_demand(m, m.log_price, m.log_advertising)

    m.profit = pyo.Objective(expr=members.retailer_profit(m), sense=pyo.maximize)
    members.add_advertising_limit(m, m)
    for i, limit in zip(m.products, instance.max_retail_price.tolist(), strict=True):
        if math.isfinite(limit):
            m.log_price[i].setub(math.log(limit))
        if math.isfinite(limit) and i in m.advertised:
            m.log_advertising[i].setlb(_log_no_advertising(m, i))
    return m


def _log_no_advertising(m: Any, product: str) -> float:
    """A product that costs more than its retail limit gets no advertising. This stands in for log 0."""
    return float(m.log_price[product].ub - 32 / max(DemandCurve.in_model(m, product).beta.value, 1e-12))


def _guessed_costs(m: Any) -> dict[str, Any]:
    """Landed costs, and in a market roughly what a sale costs the other products. All are above 0."""
    costs = {i: members.landed_cost(m, i) for i in m.products}
    if hasattr(m, "handling_cost"):
        costs = {i: members.larger(cost, _LEAST_COST * m.wholesale_price[i]) for i, cost in costs.items()}
    rivalry = 0
    for _ in range(_RIVALRY_STEPS if members.has_market(m) else 0):
        units = margins = 0
        for i, cost in costs.items():
            curve = DemandCurve.in_model(m, i)
            price = curve.best_price(cost + rivalry)
            spent = pyo.log(curve.advertising_at_best_price(price)) if i in m.advertised else 0
            attraction = curve.k * pyo.exp(curve.log_lift(pyo.log(price), spent))
            units, margins = units + attraction, margins + attraction * price / curve.alpha
        rivalry = (margins + rivalry * units) / (m.market_size + units)
    return {i: cost + rivalry for i, cost in costs.items()}


def retailer_guesses(m: Any) -> list[tuple[Any, Any]]:
    """Start from the monopoly mark-up on landed cost. Far above it, profit is flat and solvers stall."""
    guesses = []
    for i, cost in _guessed_costs(m).items():
        curve = DemandCurve.in_model(m, i)
        price, limited = curve.best_price(cost), m.log_price[i].has_ub()
        if limited:
            price = members.smaller(price, math.exp(m.log_price[i].ub))
        guesses.append((m.log_price[i], pyo.log(price)))
        if i in m.advertised and limited:
            worthwhile = pyo.log(curve.best_advertising(abs(price - cost)))
            floor = m.log_advertising[i].lb if m.log_advertising[i].has_lb() else _log_no_advertising(m, i)
            guesses.append((m.log_advertising[i], pyo.Expr_if(IF=cost < price, THEN=worthwhile, ELSE=floor)))
        elif i in m.advertised:
            guesses.append((m.log_advertising[i], pyo.log(curve.advertising_at_best_price(price))))
    return guesses
