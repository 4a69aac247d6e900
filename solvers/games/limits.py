"""Which price limits a plan meets or breaks, and limits that no plan can keep to."""

from collections.abc import Mapping, Sequence

import numpy as np

from stackelberg.base.arrays import Array, Mask
from stackelberg.base.messages import listed
from stackelberg.instances.fields import PRICE_LIMITS
from stackelberg.instances.instance import Instance
from stackelberg.models.games.answerable import squeezed
from stackelberg.models.games.cycle import CycleCosts
from stackelberg.models.games.demand import DemandCurve

from .plan import Plan

Binding = dict[str, list[str]]
_CLOSE = 1e-6
_BEYOND = {"lowest_tested_price": "below", "highest_tested_price": "above"}


@np.errstate(all="ignore")
def overshoots(instance: Instance, plan: Plan) -> dict[str, Array]:
    """For each limit in use, the share by which each product passes it. Within the limit that is negative.

    A product that is priced out stands at its retail limit, at a wholesale price that leaves the retailer nothing.
    """
    if not (in_use := [name for name in PRICE_LIMITS if instance.uses(name)]):
        return {}
    retail = np.where(np.isnan(plan.retail_price), instance.max_retail_price, plan.retail_price)
    deterrent = (retail - instance.handling_cost - _rivalry(instance, plan)) / _stretch(instance, plan)
    wholesale = np.where(np.isnan(plan.wholesale_price), deterrent, plan.wholesale_price)
    found = {}
    for name in in_use:
        limit, price = getattr(instance, name), wholesale if name == "max_wholesale_price" else retail
        found[name] = (
            limit / price - 1 if name == "lowest_tested_price" else np.where(np.isinf(limit), -1, price / limit - 1)
        )
    return found


def _stretch(instance: Instance, plan: Plan) -> float:
    return 1 + CycleCosts.of(instance).retailer_holding(plan.cycle_time)


def _rivalry(instance: Instance, plan: Plan) -> float:
    """λ, where the plan is the retailer's reply: λM = Σ(p − c)A/(1 + β), solved for the λ in c."""
    if instance.market_size is None:
        return 0.0
    weight = 1 / (1 + instance.advertising_elasticity)
    room = plan.retail_price - plan.wholesale_price * _stretch(instance, plan) - instance.handling_cost
    return float(weight @ plan.times_demand(room) / (instance.market_size - (1 - weight) @ plan.demand))


def binding_limits(instance: Instance, plan: Plan) -> Binding:
    """The products that stand at each limit."""
    priced = {
        name: plan.wholesale_price if name == "max_wholesale_price" else plan.retail_price for name in PRICE_LIMITS
    }
    at_limit = {
        name: (np.abs(over) <= _CLOSE) & ~np.isnan(priced[name]) for name, over in overshoots(instance, plan).items()
    }
    return {name: _names(instance, products) for name, products in at_limit.items() if products.any()}


def described(binding: Mapping[str, Sequence[str]]) -> str:
    return "; ".join(f"{name} for {listed(products)}" for name, products in binding.items())


def untested_warnings(binding: Binding) -> list[str]:
    return [
        f"The best price lies outside what the data covers for {listed(binding[name])}: the plan stops at {name}. "
        f"Prices {side} it may earn more, but the demand curve is untested there."
        for name, side in _BEYOND.items()
        if name in binding
    ]


def conflicts(instance: Instance, rule: str | None) -> list[str]:
    """Limits that one product cannot meet, whatever the others do. `rule` is None when the manufacturer leads."""
    curve, limit, handling = DemandCurve.of(instance), instance.max_wholesale_price, instance.handling_cost
    found = {}
    if rule == "markup":
        ruled = instance.markup * instance.unit_cost
        too_low = limit <= ruled if instance.has_cycle else limit < ruled * (1 - 1e-12)
        found["the markup rule always gives more than max_wholesale_price. Raise that limit, or lower the markup"] = (
            too_low
        )
    if rule is None and not (instance.market_size and squeezed(instance).any()):
        tested = instance.highest_tested_price
        found[
            "the retailer's price is above highest_tested_price even if the goods are free. Raise that limit, or "
            "lower the handling_cost"
        ] = (tested < instance.max_retail_price) & (curve.best_price(handling) >= tested)
    if rule is None and not (instance.market_size or instance.has_cycle):
        found[
            "the retailer's price is below lowest_tested_price even at max_wholesale_price. Lower the first, or "
            "raise the second"
        ] = curve.best_price(limit + handling) < instance.lowest_tested_price * (1 - 1e-12)
    return [
        f"No plan can meet the limits of {listed(_names(instance, products))}: {reason}."
        for reason, products in found.items()
        if products.any()
    ]


def _names(instance: Instance, products: Mask) -> list[str]:
    return [instance.names[i] for i in np.flatnonzero(products)]
