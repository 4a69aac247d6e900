"""What one more unit of its budget is worth to the follower, in closed form."""

from stackelberg.instances.instance import Instance
from stackelberg.models.games.cycle import CycleCosts
from stackelberg.models.games.demand import DemandCurve

from .closed_form import PriceSetter, landed_cost
from .plan import Plan

# A smaller slope, as a share of its parts, is that of a cycle which the budget does not hold back.
_LEVEL = 1e-9


def budget_duals(instance: Instance, plan: Plan, rule: str | None) -> dict[str, float]:
    """By the names of the constraints in the game's model. `rule` is None when the manufacturer leads."""
    if rule is None:
        if instance.advertising_budget is None or not DemandCurve.of(instance).advertised.any():
            return {}
        cost = landed_cost(instance, plan.wholesale_price, plan.cycle_time)
        return {"retailer.advertising_limit": PriceSetter(instance).balance(cost).mu - 1}
    if instance.production_budget is None or plan.cycle_time is None:
        return {}
    costs, volume = CycleCosts.of(instance), instance.unit_cost * plan.demand
    setups, holding = costs.setups(plan.cycle_time).sum(), volume @ costs.manufacturer_holding(plan.cycle_time)
    saving = float(setups - holding) / instance.production_budget if setups - holding > _LEVEL * setups else 0.0
    # Under the markup rule the manufacturer's objective is a cost.
    return {"manufacturer.production_limit": 0.0 - saving if rule == "markup" else saving}
