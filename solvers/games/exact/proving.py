"""The relaxation and the branch and bound that suit a scenario."""

from typing import NamedTuple

from stackelberg.instances.fields import BUDGETS, NEUTRAL
from stackelberg.instances.instance import Instance
from stackelberg.solvers.budget import Budget
from stackelberg.solvers.games.plan import smallest_profit
from stackelberg.solvers.results import OPTIMALITY_GAP

from . import branching, probing
from .limited.relaxation import LimitedRelaxation
from .relaxation import Proof, Relaxation
from .retail import RetailRelaxation
from .wholesale import WholesaleRelaxation

# Bounds are raised for rounding, so a proof can come no closer than this.
_FINEST = 3e-11


class Proved(NamedTuple):
    relaxation: Relaxation
    proof: Proof

    def budget_values(self, instance: Instance) -> dict[str, float]:
        given = [getattr(instance, name) is not None for name in BUDGETS]
        slopes = branching.budget_values(*self) if any(given) else (0.0, 0.0)
        values = {name: slope + 0.0 for name, slope in zip(BUDGETS, slopes, strict=True)}
        return values if instance.has_cycle else {"advertising_budget": values["advertising_budget"]}


def prove(instance: Instance, rule: str | None, gap: float, budget: Budget) -> Proved:
    """`rule` is None when the manufacturer leads, and "integrated" for one owner."""
    least, needed = smallest_profit(instance), max(0.9 * gap, _FINEST)
    # The optimum is flat: a gap of 1e-8 in profit pins prices to about four digits.
    aim = needed if gap > OPTIMALITY_GAP else max(gap / 100, _FINEST)
    if rule is not None:
        retail = RetailRelaxation(instance, rule)
        if retail.smooth:
            return Proved(retail, branching.prove(retail, least, aim, budget))
        return Proved(retail, probing.prove(retail, least, (aim, needed), budget))
    if not (instance.market_size or instance.uses(*NEUTRAL)):
        plain = WholesaleRelaxation(instance)
        return Proved(plain, branching.prove(plain, least, aim, budget))
    limited = LimitedRelaxation(instance)
    proof = probing.prove(limited, least, (aim, needed), budget)
    if proof.best.profit <= (paid := limited.plans.best_paid).profit:
        return Proved(limited, proof)
    stricter = LimitedRelaxation(instance, positive=True)
    again = probing.prove(stricter, least, (aim, needed), budget)
    best = max(again.best, paid, key=lambda point: point.profit)
    return Proved(stricter, Proof(best, max(min(again.upper_bound, proof.upper_bound), best.profit), again.multipliers))
