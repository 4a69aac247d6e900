"""The one entry point for every method."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, overload

from stackelberg.instances.errors import shown
from stackelberg.models.bilevel import Bilevel
from stackelberg.models.games import Game

from .chain.plan import smallest_profit
from .chain.result import GameResult
from .errors import OptionError
from .exact import method as exact
from .followers.catalogue import IN_PROCESS, pyomo_solver
from .options import Options
from .results import Result
from .search.presets import manufacturer_led_preset, retailer_led_preset
from .search.space import Method
from .search.stop import Budget, StopRule

MOST_SEARCHED_PRODUCTS = 1000


@overload
def solve(problem: Game, method: str | Method = ..., **options: Any) -> GameResult: ...
@overload
def solve(problem: Bilevel, method: str | Method = ..., **options: Any) -> Result: ...
def solve(  # type: ignore[misc]
    problem: Bilevel,
    method: str | Method = "auto",
    *,
    replies: str = "auto",
    solver: str | os.PathLike[str] | None = None,
    seed: int | None = 0,
    max_evaluations: int | None = None,
    time_limit: float | None = None,
    stop: StopRule | Sequence[StopRule] = (),
    executor: Any = None,
) -> Result:
    """Find the leader's best decision, check it, and load it into the model. Nothing is printed.

    method: "auto", "exact", "hybrid", "mica", "ica", "es", "grid", or a search of your own.
    replies: "newton" answers whole populations at once, and "nlp" calls the solver for each candidate.
    solver: "ipopt", "idaes", a Pyomo solver's name, or a path. Naming one makes "auto" replies "nlp".
    stop: functions of the search's progress; it ends when one returns True.
    executor: a process pool or Dask client that shares out each population's NLP replies. The result is the same.
    """
    if not isinstance(problem, Bilevel):
        raise OptionError(
            f"solve needs a game, not {shown(problem)}. Use manufacturer_led(instance), "
            "retailer_led(instance) or Bilevel(model, follower=block)."
        )
    rules = list(stop) if isinstance(stop, Sequence) else [stop]
    name = os.fspath(solver) if isinstance(solver, os.PathLike) else solver
    options = Options(method, replies, name, seed or 0, max_evaluations, time_limit, rules, executor)
    budget = options.start_budget()
    obstacle = exact.obstacle(problem)
    if options.method == "exact" and obstacle:
        raise OptionError(f"The exact method does not apply: {obstacle}. Use method auto, which then searches.")
    if options.method == "auto":
        options = replace(options, method="hybrid" if obstacle else "exact")
    if not isinstance(problem, Game):
        from .driver import search

        result = search(problem, options, budget)
    elif options.method == "exact":
        result = _prove_game(problem, options, budget)
    else:
        result = _search_game(problem, options, budget, bounded=not obstacle)
    if budget.cut_short and result.status != "optimal":
        early = "The search was stopped early. This is the best checked outcome so far."
        result = replace(result, warnings=(early, *result.warnings))
    return replace(result, seconds=budget.seconds)


def _prove_game(game: Game, options: Options, budget: Budget) -> GameResult:
    if options.solver not in (None, IN_PROCESS):
        pyomo_solver(options.solver)
    result = exact.solve_exactly(game, int(options.seed), budget)
    if plan := result.products:
        game.load_decisions(plan.wholesale_price, plan.cycle_time, plan.retail_price, plan.advertising)
        if options.solver and len(plan) <= MOST_SEARCHED_PRODUCTS:
            from .driver import second_opinion

            doubts = second_opinion(game, options.solver)
            result = replace(result, solver=options.solver, warnings=(*result.warnings, *doubts))
    return result


def _search_game(game: Game, options: Options, budget: Budget, bounded: bool) -> GameResult:
    products = len(game.instance)
    if products > MOST_SEARCHED_PRODUCTS:
        remedy = "Use method exact" if bounded else f"The exact method has no such limit, but {exact.obstacle(game)}"
        raise OptionError(f"Searches take up to {MOST_SEARCHED_PRODUCTS:,} products, not {products:,}. {remedy}.")
    from .chain.readout import read_game
    from .driver import search

    bound = (
        exact.upper_bound(game, Budget(None, options.time_limit and options.time_limit / 4, ())) if bounded else None
    )
    preset = manufacturer_led_preset if game.leader == "manufacturer" else retailer_led_preset
    result = read_game(game, replace(search(game, options, budget, preset(products)), upper_bound=bound))
    if bound is not None and result.status == "no_profitable_trade" and bound > smallest_profit(game.instance):
        missed = f"The search may have missed a profit of up to {bound:.6g}. Method exact settles it."
        result = replace(result, warnings=(*result.warnings, missed))
    # A search may use up the tolerance on a budget, and so pass the bound in the last digits.
    if bound is not None and result.leader_objective is not None:
        result = replace(result, upper_bound=max(bound, min(result.leader_objective, bound * (1 + 1e-7))))
    return result
