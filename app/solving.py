"""The one entry point for every method, and the only place that knows both the engine and the channel."""

import os
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, overload

from stackelberg.base.messages import shown
from stackelberg.models.bilevel import Bilevel
from stackelberg.models.games import Game
from stackelberg.progress import watching
from stackelberg.solvers.budget import Budget, StopRule
from stackelberg.solvers.driver.methods import method_for
from stackelberg.solvers.driver.route import Route
from stackelberg.solvers.errors import OptionError
from stackelberg.solvers.games.result import GameResult
from stackelberg.solvers.games.route import GameRoute
from stackelberg.solvers.options import Options
from stackelberg.solvers.results import Result
from stackelberg.solvers.search.space import Search

# A proof of an own model shows no progress until it has run for this long.
_QUIET_SECONDS = 2.0


@overload
def solve(problem: Game, method: str | Search = ..., **options: Any) -> GameResult: ...
@overload
def solve(problem: Bilevel, method: str | Search = ..., **options: Any) -> Result: ...
def solve(  # type: ignore[misc]
    problem: Bilevel,
    method: str | Search = "auto",
    *,
    replies: str = "auto",
    solver: str | os.PathLike[str] | None = None,
    seed: int | None = 0,
    max_evaluations: int | None = None,
    time_limit: float | None = None,
    stop: StopRule | Sequence[StopRule] = (),
    executor: Any = None,
    gap: float | None = None,
) -> Result:
    """Find the leader's best decision, check it, and load it into the model. Nothing is printed.

    method: "auto", "exact", "hybrid", "mica", "ica", "es", "grid", or a search of your own.
    replies: "newton" answers whole populations at once, and "nlp" calls the solver for each candidate.
    solver: "ipopt", "idaes", a Pyomo solver's name, or a path. Naming one makes "auto" replies "nlp".
    stop: functions of the search's progress; it ends when one returns True.
    executor: a process pool or Dask client that shares out each population's NLP replies. The result is the same.
    gap: how near its bound an answer must be to count as proven, as a share. For the games the default is 1e-6.
    """
    if not isinstance(problem, Bilevel):
        raise OptionError(
            f"solve needs a game, not {shown(problem)}. Use manufacturer_led(instance), "
            "retailer_led(instance) or Bilevel(model, follower=block)."
        )
    rules = list(stop) if isinstance(stop, Sequence) else [stop]
    name = os.fspath(solver) if isinstance(solver, os.PathLike) else solver
    route = route_for(problem)
    chosen = method_for(method, route)
    options = Options(chosen.name, replies, name, seed or 0, max_evaluations, time_limit, rules, executor, gap)
    is_watched = method in ("auto", "exact") and not isinstance(problem, Game)
    with watching(max_evaluations, time_limit, _QUIET_SECONDS) if is_watched else nullcontext() as watch:
        budget = Budget(max_evaluations, time_limit, [*rules, watch] if watch else rules)
        result = chosen.run(route, options, budget)
    if budget.cut_short and result.status != "optimal":
        early = "The search was stopped early. This is the best checked outcome so far."
        result = replace(result, warnings=(early, *result.warnings))
    return replace(result, seconds=budget.seconds)


def route_for(problem: Bilevel) -> Route:
    return GameRoute(problem) if isinstance(problem, Game) else Route(problem)
