"""`--method exact`: where it applies, and its result."""

import math
import sys
from dataclasses import replace

import numpy as np

from stackelberg.instances.fields import BUDGETS
from stackelberg.instances.instance import Instance
from stackelberg.models.games import Game
from stackelberg.models.games.cycle import CycleCosts
from stackelberg.models.games.demand import DemandCurve
from stackelberg.solvers.games.closed_form import PriceSetter, ruled_prices
from stackelberg.solvers.games.outcomes import named, no_trade, with_plan, without_plan
from stackelberg.solvers.games.plan import Plan, manufacturer_earnings, retailer_earnings, smallest_profit, spending
from stackelberg.solvers.games.result import GameResult
from stackelberg.solvers.games.verify import check_plan
from stackelberg.solvers.results import OPTIMALITY_GAP, Result
from stackelberg.solvers.search.stop import Budget

from .branching import Proof, budget_values, prove
from .relaxation import Point, Relaxation
from .retail import RetailRelaxation
from .wholesale import WholesaleRelaxation

# Prices up to e^660, and the demand at them, are still ordinary floats.
_HIGHEST_LOG = 660.0


def obstacle(game: Game) -> str | None:
    """Why the proof does not cover this game, if it does not."""
    instance, rule = game.instance, game.wholesale_rule
    if rule == "margin":
        return "it does not cover the margin rule"
    for name in ("max_retail_price",) if rule == "cap" else ("max_retail_price", "max_wholesale_price"):
        if len(limited := np.flatnonzero(np.isfinite(getattr(instance, name)))):
            return f"it does not cover price limits, and {name} is set for {named(instance.names, limited)}"
    if edit := game.first_edit():
        return f"the Pyomo model has been edited at '{edit}', and the proof holds only for the original"
    return None


def upper_bound(game: Game, budget: Budget) -> float | None:
    bound = prove(_relaxation(game), smallest_profit(game.instance), budget).upper_bound
    return bound if bound < sys.float_info.max else None


def solve_exactly(game: Game, seed: int, budget: Budget) -> GameResult:
    instance, least = game.instance, smallest_profit(game.instance)
    relaxation = _relaxation(game)
    proof = prove(relaxation, least, budget)
    bound = proof.upper_bound if proof.upper_bound < sys.float_info.max else None
    best, warnings = _representable(instance, relaxation, proof, budget)
    result = Result(
        status="feasible",
        method="exact",
        seed=seed,
        upper_bound=bound,
        evaluations=budget.evaluations,
        warnings=warnings,
    )
    if proof.upper_bound <= least:
        return no_trade(game, result, proven=True)
    if best.profit <= least:
        unsettled = "The proof ended before it found a profitable plan or ruled one out. Give it longer."
        return without_plan(game, replace(result, status="no_solution", warnings=(*warnings, unsettled)))

    plan = plan_at(instance, best, game.wholesale_rule)
    check = check_plan(instance, plan, game.wholesale_rule)
    if not check:
        return without_plan(game, replace(result, status="no_solution", warnings=check.faults))
    profits = float(manufacturer_earnings(instance, plan).sum()), float(retailer_earnings(instance, plan).sum())
    outcome = with_plan(
        game, replace(result, evidence=check.evidence), plan, profits, spending(instance.unit_cost, plan)
    )
    if outcome.gap is not None and outcome.gap <= OPTIMALITY_GAP:
        return replace(outcome, status="optimal", budget_values=values_by_budget(instance, relaxation, proof))
    unfinished = "The proof did not close, so the optimum lies between this profit and upper_bound."
    return replace(outcome, warnings=(unfinished, *outcome.warnings))


def values_by_budget(instance: Instance, relaxation: Relaxation, proof: Proof) -> dict[str, float]:
    given = [getattr(instance, name) is not None for name in BUDGETS]
    slopes = budget_values(relaxation, proof) if any(given) else (0.0, 0.0)
    values = {name: slope + 0.0 for name, slope in zip(BUDGETS, slopes, strict=True)}
    return values if instance.has_cycle else {"advertising_budget": values["advertising_budget"]}


def plan_at(instance: Instance, point: Point, rule: str | None) -> Plan:
    retail, advertising, demand = PriceSetter(instance).reply(point.log_cost)
    if rule is None:
        wholesale = np.exp(point.log_cost - math.log1p(CycleCosts.of(instance).retailer_holding(point.cycle)))
        wholesale[np.isinf(wholesale)] = np.nan
    elif rule == "integrated":
        wholesale = np.full(len(instance), np.nan)
    else:
        wholesale = ruled_prices(instance, rule, demand, point.cycle)
    return Plan(instance.names, wholesale, retail, advertising, demand, point.cycle)


def _relaxation(game: Game) -> Relaxation:
    if game.wholesale_rule is None:
        return WholesaleRelaxation(game.instance)
    return RetailRelaxation(game.instance, game.wholesale_rule)


def _representable(
    instance: Instance, relaxation: Relaxation, proof: Proof, budget: Budget
) -> tuple[Point, tuple[str, ...]]:
    """The best point, or the better of two stand-ins if it needs a price that no float can hold."""
    log_cost = proof.best.log_cost
    highest = _HIGHEST_LOG / DemandCurve.of(instance).e
    beyond = np.isfinite(log_cost) & (log_cost > highest)
    if not beyond.any() or not isinstance(relaxation, WholesaleRelaxation):
        return proof.best, ()
    points = [relaxation.plans.point(np.where(beyond, highest, log_cost))]
    if not beyond.all():
        rest = prove(WholesaleRelaxation(instance, excluded=beyond), smallest_profit(instance), budget).best
        points.append(
            relaxation.plans.point(np.where(np.isfinite(rest.log_cost), rest.log_cost.clip(max=highest), np.inf))
        )
    best = max(points, key=lambda point: point.profit)
    if best.profit >= proof.upper_bound * (1 - OPTIMALITY_GAP):
        return best, ()
    return best, (
        f"The optimum needs a price above 1e280 for {named(instance.names, np.flatnonzero(beyond))}, which no "
        "floating-point number holds. This is the best plan found with prices that can be written down.",
    )
