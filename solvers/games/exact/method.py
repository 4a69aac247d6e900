"""`--method exact`: where it applies, and its result."""

import sys
from dataclasses import replace

import numpy as np

from stackelberg.instances.instance import Instance
from stackelberg.models.games import Game
from stackelberg.models.games.demand import DemandCurve
from stackelberg.solvers.budget import Budget
from stackelberg.solvers.certify.verdict import labelled
from stackelberg.solvers.games.outcomes import named, no_trade, with_plan, without_plan
from stackelberg.solvers.games.plan import manufacturer_earnings, retailer_earnings, smallest_profit, spending
from stackelberg.solvers.games.result import GameResult
from stackelberg.solvers.games.shadow_prices import budget_duals
from stackelberg.solvers.games.verify import check_plan
from stackelberg.solvers.results import OPTIMALITY_GAP, Result

from . import branching
from .obstructions import obstructions
from .proving import Proved, prove
from .relaxation import Point
from .wholesale import WholesaleRelaxation

# Prices up to e^660, and the demand at them, are still ordinary floats.
_HIGHEST_LOG = 660.0

ENGINE = "branch and bound on closed forms"


def obstacle(game: Game) -> str | None:
    """Why the proof does not cover this game, if it does not."""
    if game.wholesale_rule == "margin":
        return "it does not cover the margin rule"
    if edit := game.first_edit():
        return f"the Pyomo model has been edited at '{edit}', and the proof holds only for the original"
    return None


def upper_bound(instance: Instance, rule: str | None, gap: float, budget: Budget) -> float | None:
    bound = prove(instance, rule, min(gap, OPTIMALITY_GAP), budget).proof.upper_bound
    return bound if bound < sys.float_info.max else None


def solve_exactly(game: Game, seed: int, gap: float, budget: Budget) -> GameResult:
    instance, rule, least = game.instance, game.wholesale_rule, smallest_profit(game.instance)
    relaxation, proof = proved = prove(instance, rule, gap, budget)
    bound = proof.upper_bound if proof.upper_bound < sys.float_info.max else None
    best, warnings = _representable(instance, proved, gap, budget)
    result = Result(
        status="feasible",
        method="exact",
        engine=ENGINE,
        seed=seed,
        upper_bound=bound,
        gap_tolerance=gap,
        evaluations=budget.evaluations,
        warnings=warnings,
    )
    if proof.upper_bound <= least:
        return no_trade(game, replace(result, warnings=tuple(obstructions(instance, rule, budget))), proven=True)
    if best.profit <= least:
        unsettled = "The proof ended before it found a profitable plan or ruled one out. Give it longer."
        return without_plan(game, replace(result, status="no_solution", warnings=(*warnings, unsettled)))

    plan = relaxation.plan(best)
    check = check_plan(instance, plan, rule)
    if not check:
        return without_plan(game, replace(result, status="no_solution", warnings=check.faults))
    profits = float(manufacturer_earnings(instance, plan).sum()), float(retailer_earnings(instance, plan).sum())
    if bound is not None and bound < (earned := profits[rule is not None]) < bound * (1 + 1e-9):
        # The plan may pass a limit in the last digits.
        bound = earned
    result = replace(result, evidence=check.evidence, upper_bound=bound, duals=budget_duals(instance, plan, rule))
    outcome = with_plan(game, result, plan, profits, spending(instance.unit_cost, plan))
    if (outcome := labelled(outcome, asked=True)).proven:
        return replace(outcome, budget_values=proved.budget_values(instance))
    unfinished = "The proof did not close, so the optimum lies between this profit and upper_bound."
    return replace(outcome, warnings=(unfinished, *outcome.warnings))


def _representable(instance: Instance, proved: Proved, gap: float, budget: Budget) -> tuple[Point, tuple[str, ...]]:
    """The best point, or the better of two stand-ins if it needs a price that no float can hold."""
    relaxation, proof = proved
    log_cost = proof.best.costs
    highest = _HIGHEST_LOG / DemandCurve.of(instance).e
    beyond = np.isfinite(log_cost) & (log_cost > highest)
    if not beyond.any() or not isinstance(relaxation, WholesaleRelaxation):
        return proof.best, ()
    points = [relaxation.plans.point(np.where(beyond, highest, log_cost))]
    if not beyond.all():
        others = WholesaleRelaxation(instance, excluded=beyond)
        rest = branching.prove(others, smallest_profit(instance), OPTIMALITY_GAP / 100, budget).best.costs
        points.append(relaxation.plans.point(np.where(np.isfinite(rest), rest.clip(max=highest), np.inf)))
    best = max(points, key=lambda point: point.profit)
    if best.profit >= proof.upper_bound * (1 - gap):
        return best, ()
    return best, (
        f"The optimum needs a price above 1e280 for {named(instance.names, np.flatnonzero(beyond))}, which no "
        "floating-point number holds. This is the best plan found with prices that can be written down.",
    )
