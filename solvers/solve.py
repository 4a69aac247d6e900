"""The one entry point for every method."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, overload

from stackelberg.instances.errors import shown
from stackelberg.models.bilevel import Bilevel
from stackelberg.models.games import Game

from .chain.result import GameResult
from .errors import OptionError
from .options import Options
from .results import Result
from .search.presets import manufacturer_led_preset, retailer_led_preset
from .search.space import Method
from .search.stop import Budget, StopRule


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
) -> Result:
    """Find the leader's best decision, check it, and load it into the model. Nothing is printed.

    method: "auto", "exact", "hybrid", "mica", "ica", "es", "grid", or a search of your own.
    replies: "newton" answers whole populations at once, and "nlp" calls the solver for each candidate.
    solver: "ipopt", "idaes", a Pyomo solver's name, or a path. Naming one makes "auto" replies "nlp".
    stop: functions of the search's progress; it ends when one returns True.
    """
    if not isinstance(problem, Bilevel):
        raise OptionError(
            f"solve needs a game, not {shown(problem)}. Use manufacturer_led(instance), "
            "retailer_led(instance) or Bilevel(model, follower=block)."
        )
    rules = list(stop) if isinstance(stop, Sequence) else [stop]
    name = os.fspath(solver) if isinstance(solver, os.PathLike) else solver
    options = Options(method, replies, name, seed or 0, max_evaluations, time_limit, rules)
    budget = options.start_budget()
    if options.method == "auto":
        options = replace(options, method="mica")
    if isinstance(problem, Game):
        result: Result = _search_game(problem, options, budget)
    else:
        from .driver import search

        result = search(problem, options, budget)
    if budget.cut_short and result.status != "optimal":
        early = "The search was stopped early. This is the best checked outcome so far."
        result = replace(result, warnings=(early, *result.warnings))
    return replace(result, seconds=budget.seconds)


def _search_game(game: Game, options: Options, budget: Budget) -> GameResult:
    from .chain.readout import read_game
    from .driver import search

    preset = manufacturer_led_preset if game.leader == "manufacturer" else retailer_led_preset
    return read_game(game, search(game, options, budget, preset(len(game.instance))))
