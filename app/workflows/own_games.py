"""Solve a user's own game in several orders of moves, or at several values of a parameter."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from typing import Any

import cloudpickle
import pyomo.environ as pyo

from stackelberg.analysis import own_games
from stackelberg.base.errors import UsageError
from stackelberg.base.messages import shown, suggestion
from stackelberg.models.bilevel import Bilevel
from stackelberg.models.binding import binding_in
from stackelberg.models.multilevel import Multilevel
from stackelberg.models.ownership import members
from stackelberg.solvers.backends.threads import ONE_AT_A_TIME
from stackelberg.solvers.driver.levels.one_owner import ONE_OWNER, all_maximise, is_counted
from stackelberg.solvers.problem.source import restored
from stackelberg.solvers.results import Result
from stackelberg.solving import integrated, solve

from .presentable import Presentable

_Game = Bilevel | Multilevel
# A worker takes at least this many neighbouring values, and there are at most this many such stretches.
_SHORTEST_STRETCH, _MOST_STRETCHES = 4, 16
# Checking the last answer first is worth its cost, unless a proof took less than these seconds.
_BRIEF = 1.0


class Orders(own_games.Orders, Presentable):
    """One row an order of moves, and one column a player."""


class ParameterSweep(own_games.ParameterSweep, Presentable):
    """One result for each value. Iterating or indexing gives the results."""


def compare_orders(games: Mapping[str, _Game], **options: Any) -> Orders:
    """Each model is left as it was."""
    if not games or not all(isinstance(label, str) and isinstance(game, _Game) for label, game in games.items()):
        raise UsageError("compare needs a dictionary from labels to games, such as {'maker leads': Multilevel(...)}.")
    if ONE_OWNER in games:
        raise UsageError(f"The label '{ONE_OWNER}' is taken by the row that compare adds. Choose another.")
    results, totals, owners = dict[str, Result](), dict[str, float](), dict[int, Result]()
    adds_up = all(all_maximise(game.parts) and not game.parts.duals for game in games.values())
    for label, game in games.items():
        with _as_it_was(game):
            results[label] = found = solve(game, **options)
            if adds_up and found.has_answer:
                counted = zip(found.objectives.values(), is_counted(game.parts), strict=True)
                totals[label] = sum(value for value, counts in counted if counts)
            if adds_up and id(game.model) not in owners:
                owners[id(game.model)] = integrated(game, **options)
    players = (*dict.fromkeys(name for result in results.values() for name in result.objectives),)
    most = {label: owners[id(games[label].model)].leader_objective or 0 for label in totals}
    shares = {label: total / most[label] for label, total in totals.items() if most[label] > 0}
    differ = any(not math.isclose(profit, max(most.values()), rel_tol=1e-3) for profit in most.values())
    notes: tuple[str, ...] = ("The models differ. Each share is of its own model's profit under one owner.",) * differ
    for owner in [*owners.values()][:1]:
        results[ONE_OWNER] = owner
        notes += ("Under one owner, a price that one player pays another may have any value.",)
        if owner.leader_objective is not None:
            totals[ONE_OWNER], shares[ONE_OWNER] = owner.leader_objective, 1.0
    return Orders(results=results, totals=totals, shares=shares, players=players, notes=notes)


def sweep_parameter(
    game: _Game, vary: Any, values: Iterable[Any], executor: Any = None, **options: Any
) -> ParameterSweep:
    """The model is left as it was."""
    parameter, values = _parameter_of(game, vary), list(values)
    if not values:
        raise UsageError("A sweep needs at least one value.")
    with restored([parameter]):
        for value in values:
            _set(parameter, value)
    if executor is None:
        solved = _in_turn(game, parameter, values, options)
    elif not hasattr(executor, "submit"):
        raise UsageError(f"executor is {shown(executor)}. Give a ProcessPoolExecutor or a Dask client.")
    else:
        length = max(_SHORTEST_STRETCH, math.ceil(len(values) / _MOST_STRETCHES))
        copied = cloudpickle.dumps((game, parameter, options))
        futures = [executor.submit(_on_a_worker, copied, values[i : i + length]) for i in range(0, len(values), length)]
        solved = [pair for future in futures for pair in future.result()]
    results, binding = zip(*solved, strict=True)
    return ParameterSweep(name=parameter.name, values=(*map(float, values),), results=results, binding=binding)


def _on_a_worker(copied: bytes, values: Sequence[float]) -> list[tuple[Result, tuple[str, ...]]]:
    with ONE_AT_A_TIME:
        game, parameter, options = cloudpickle.loads(copied)
        return _in_turn(game, parameter, values, options)


def _in_turn(
    game: _Game, parameter: Any, values: Sequence[float], options: dict[str, Any]
) -> list[tuple[Result, tuple[str, ...]]]:
    """Each solve starts from the answer that the last has left in the model."""
    solved, is_warm = list[tuple[Result, tuple[str, ...]]](), False
    with _as_it_was(game), restored([parameter]):
        for value in values:
            _set(parameter, value)
            found = solve(game, **dict[str, Any](warmstart=is_warm) | options)
            kept = (warning for warning in found.warnings if not (is_warm and "warm start" in warning))
            solved.append((replace(found, warnings=(*kept,)), binding_in(game.parts) if found.has_answer else ()))
            is_warm = found.has_answer and not (found.proven and found.seconds < _BRIEF)
    return solved


def _parameter_of(game: _Game, vary: Any) -> Any:
    blocks = [game.model, *game.parts.followers]
    known = {p.name: p for block in blocks for each in block.component_objects(pyo.Param) for p in _with_members(each)}
    if isinstance(vary, str):
        found = next((c for block in blocks if (c := block.find_component(vary)) is not None), None)
        if found is None:
            raise UsageError(f"The model has no parameter {shown(vary)}. {suggestion(vary, [*known][:1000])}")
        vary = found
    name = shown(getattr(vary, "name", vary))
    if getattr(vary, "ctype", None) is not pyo.Param or not vary.parent_component().mutable:
        raise UsageError(f"Cannot vary {name}. Make it a Param(mutable=True), and write the model in terms of that.")
    if not any(vary is each for each in known.values()):
        raise UsageError(f"Cannot vary {name}, which belongs to another model. Give this model's own, or its name.")
    if vary.is_indexed():
        raise UsageError(f"{name} is indexed. Vary one of its members, such as '{next(iter(vary.values())).name}'.")
    decided = (getattr(decision, "component", decision) for decision in game.parts.decisions)
    if any(each is vary or each is vary.parent_component() for each in decided):
        raise UsageError(f"Cannot vary {name}, since the leader decides it. Take it out of decisions=.")
    return vary


def _with_members(parameter: Any) -> list[Any]:
    return [parameter, *parameter.values()] if parameter.mutable else [parameter]


def _set(parameter: Any, value: Any) -> None:
    if isinstance(value, bool) or not (isinstance(value, Real) and math.isfinite(value)):
        raise UsageError(f"{parameter.name} cannot be {shown(value)}. Give a finite number.")
    try:
        parameter.set_value(int(number) if (number := float(value)).is_integer() else number)
    except ValueError:
        raise UsageError(f"{parameter.name} cannot be {shown(value)}, which is outside its domain.") from None


@contextmanager
def _as_it_was(game: _Game) -> Iterator[None]:
    parts = game.parts
    variables = [v for block in (game.model, *parts.followers) for v in block.component_data_objects(pyo.Var)]
    decided = (getattr(decision, "component", decision) for decision in parts.decisions)
    with restored([*variables, *(p for each in decided if each.ctype is pyo.Param for p in members(each))]):
        yield
