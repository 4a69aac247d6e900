"""When no plan makes a profit: is it a price limit that stands in the way, and whose?"""

import numpy as np

from stackelberg.instances.fields import NEUTRAL, PRICE_LIMITS
from stackelberg.instances.instance import Instance
from stackelberg.models.errors import ModelError
from stackelberg.models.games.answerable import require_an_answer
from stackelberg.solvers.budget import Budget
from stackelberg.solvers.games.limits import overshoots
from stackelberg.solvers.games.outcomes import named
from stackelberg.solvers.games.plan import smallest_profit

from .proving import prove

_ROUGH_GAP = 0.3
_MOST_PLANS = 20
# A limit that the game cannot do without is loosened by this factor instead.
_LOOSER = 10.0


def obstructions(instance: Instance, rule: str | None, budget: Budget) -> list[str]:
    """A warning that names the limits without which there is a profit, and the products that would pass them."""
    in_use = [name for name in PRICE_LIMITS if instance.uses(name)]
    in_use = [name for name in in_use if name != "max_wholesale_price" or rule in (None, "markup")]
    for lifted in [[name] for name in in_use] + [in_use] * (len(in_use) > 1):
        if budget.spent():
            break
        freer = _without(instance, rule, lifted)
        seconds = budget.time_limit and max(budget.time_limit - budget.seconds, 1e-3)
        relaxation, proof = prove(freer, rule, _ROUGH_GAP, Budget(_MOST_PLANS, seconds, ()))
        if proof.best.profit > smallest_profit(instance):
            passed = overshoots(instance, relaxation.plan(proof.best))
            worst = {name: np.argsort(-passed[name], kind="stable")[: np.sum(passed[name] > 0)] for name in lifted}
            found = [f"the {name} of {named(instance.names, worst[name])}" for name in lifted if len(worst[name])]
            if found:
                return [f"A profit is possible beyond {' and '.join(found)}. Loosen that, or remove those products."]
    return []


def _without(instance: Instance, rule: str | None, limits: list[str]) -> Instance:
    freer = instance.replace(**{name: np.full(len(instance), NEUTRAL[name]) for name in limits})
    try:
        require_an_answer(freer, rule)
    except ModelError:
        factors = {name: 1 / _LOOSER if name == "lowest_tested_price" else _LOOSER for name in limits}
        if "highest_tested_price" in limits:
            factors["max_retail_price"] = _LOOSER
        return instance.replace(**{name: getattr(instance, name) * factor for name, factor in factors.items()})
    return freer
