"""Turn a checked plan into a game's result, with the warnings that its outcome calls for."""

from dataclasses import replace

import numpy as np

from stackelberg.base.arrays import Indices
from stackelberg.base.messages import listed
from stackelberg.instances.instance import Instance
from stackelberg.models.games import Game
from stackelberg.solvers.results import Result

from .limits import binding_limits, untested_warnings
from .plan import Plan, smallest_profit
from .result import GameResult, by_role

_EXTREME = 100
_IDLE = 1e-12


def without_plan(game: Game, result: Result) -> GameResult:
    bare = replace(result, leader_objective=None, follower_objectives=(), evidence=None, values={}, duals={})
    parameters = game.instance.channel_values()
    return GameResult(**vars(bare), leader=game.leader, wholesale_rule=game.wholesale_rule, parameters=parameters)


def no_trade(game: Game, result: Result, proven: bool) -> GameResult:
    finding = "No plan gives" if proven else "The search found no plan that gives"
    warning = (
        f"{finding} the {game.leader} a profit: costs exceed any margin. "
        "Check the demand scales, the fixed costs, and any budgets and price limits."
    )
    return without_plan(game, replace(result, status="no_profitable_trade", warnings=(warning, *result.warnings)))


def with_plan(
    game: Game, result: Result, plan: Plan, profits: tuple[float, float], spending: dict[str, float]
) -> GameResult:
    """`profits` are the manufacturer's and the retailer's."""
    roles = by_role(game.leader, *profits)
    if roles["leader_objective"] <= smallest_profit(game.instance):
        return no_trade(game, result, proven=False)
    binding = binding_limits(game.instance, plan)
    warnings = [*result.warnings, *price_warnings(plan, game.instance), *untested_warnings(binding)]
    if (loss := -roles["follower_objectives"][0]) > 1e-6 * roles["leader_objective"]:
        follower = "retailer" if game.leader == "manufacturer" else "manufacturer"
        warnings.append(
            f"The {follower} loses {loss:,.2f} per unit of time at this equilibrium. The model gives it no "
            "way to refuse; in practice it would need a side payment."
        )
    return replace(
        without_plan(game, result),
        **roles,
        products=plan,
        spending=spending,
        binding_limits=binding,
        evidence=result.evidence,
        values=result.values,
        duals=result.duals,
        warnings=tuple(warnings),
    )


def price_warnings(plan: Plan, instance: Instance) -> list[str]:
    warnings = []
    multiples = plan.retail_price / instance.unit_cost
    if len(extreme := np.flatnonzero(multiples > _EXTREME)):
        warnings.append(
            f"Extreme prices: {named(plan.names, extreme)}, at over {_EXTREME} times unit cost (up to "
            f"{multiples[extreme].max():.3g} times). Prices soar as price_elasticity − advertising_elasticity "
            "nears 1, and under very tight budgets. Check those values, or set max_retail_price."
        )
    if len(unsold := np.flatnonzero(np.isnan(plan.retail_price))):
        fixed_costs = " Setup and ordering costs still count; remove a product from the instance to save them."
        warnings.append(
            f"Priced out: {named(plan.names, unsold)}. The leader gains more by leaving the budgets or the market to "
            f"other products, or cannot cover its cost within a price limit.{fixed_costs if plan.cycle_time else ''}"
        )
    unadvertised = plan.advertising <= _IDLE * plan.retail_price
    if len(idle := np.flatnonzero(unadvertised & (instance.advertising_elasticity > _IDLE**0.5))):
        warnings.append(
            f"Not worth selling: {named(plan.names, idle)}. The highest price allowed does not cover the cost, so "
            "the plan gives up advertising, and with it the sales. Raise the limit, or remove the product."
        )
    return warnings


def named(names: tuple[str, ...], indices: Indices) -> str:
    return listed([names[i] for i in indices])
