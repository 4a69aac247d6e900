"""Read a game's result from its Pyomo model, so that a user's edits show in every figure."""

from dataclasses import replace
from typing import Any

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.models.games import Game
from stackelberg.models.games.demand import DemandCurve
from stackelberg.solvers.results import Result

from .outcomes import with_plan, without_plan
from .plan import Plan, spending
from .result import GameResult

# Leaving out a product this small changes no figure beyond the accuracy of a solve.
_NEGLIGIBLE = 1e-12


def read_game(game: Game, result: Result) -> GameResult:
    """`result`'s answer must be loaded in the model."""
    if result.leader_objective is None:
        return without_plan(game, result)
    m = game.follower

    def column(component: Any) -> Array:
        return np.array([component[i]() for i in m.products], dtype=float)

    wholesale, retail, demand = map(column, (m.wholesale_price, m.retail_price, m.demand))
    advertising = np.array([m.advertising[i]() if i in m.advertised else 0 for i in m.products], dtype=float)
    cycle = float(m.cycle_time()) if game.instance.has_cycle else None
    if game.leader == "manufacturer":
        unsold = np.maximum(retail, wholesale) * demand < _NEGLIGIBLE * abs(result.leader_objective)
        unsold &= DemandCurve.of(game.instance).advertised
        wholesale[unsold] = retail[unsold] = advertising[unsold] = np.nan
        demand[unsold] = 0
    # Under the markup rule the follower's objective is a cost, and its profit a plain expression.
    follower = float(m.profit()) if game.wholesale_rule == "markup" else result.follower_objectives[0]
    leader = result.leader_objective
    profits = (leader, follower) if game.leader == "manufacturer" else (follower, leader)
    plan = Plan(game.instance.names, wholesale, retail, advertising, demand, cycle)
    outcome = with_plan(game, result, plan, profits, spending(column(m.unit_cost), plan))
    edited = {name: float(getattr(m, name)()) for name in outcome.parameters if hasattr(m, name)}
    return replace(outcome, parameters=outcome.parameters | edited)
