"""All players as one, who has their variables and constraints, and the sum of their objectives."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr.compare import compare_expressions

from stackelberg.models.bilevel import Bilevel, Given
from stackelberg.models.errors import ModelError
from stackelberg.models.multilevel import is_idle
from stackelberg.models.parts import Parts
from stackelberg.models.structure import is_within, objectives_of
from stackelberg.solvers.results import Result

ONE_OWNER = "one owner"


def is_counted(parts: Parts) -> list[bool]:
    """For each player. One that moves twice is two blocks with the same objective, and counts once."""
    objectives = _objectives(parts)
    return [not any(_is_same(each, earlier) for earlier in objectives[:i]) for i, each in enumerate(objectives)]


def all_maximise(parts: Parts) -> bool:
    return all(objective.sense == pyo.maximize for objective in _objectives(parts))


def as_one_owner(parts: Parts, solve: Callable[[Bilevel], Result]) -> Result:
    """A cost counts against a profit. The model gets the answer, and is otherwise left as it was."""
    if parts.duals:
        raise ModelError("One owner has no use for duals, which price a follower's constraints. Leave out duals=.")
    objectives, model = _objectives(parts), parts.followers[0].model() if is_idle(parts.model) else parts.model
    counted = [each for each, counts in zip(objectives, is_counted(parts), strict=True) if counts]
    owner, nobody, sense = pyo.Block(concrete=True), pyo.ConcreteModel(), objectives[0].sense
    owner.total = pyo.Objective(expr=sum(int(each.sense) * int(sense) * each.expr for each in counted), sense=sense)
    if apart := [block for block in parts.followers if not is_within(block, model)]:
        owner.others = pyo.Reference(apart)
    # The engine needs a follower.
    nobody.nothing_to_decide = pyo.Var(bounds=(0, 1))
    nobody.cost = pyo.Objective(expr=nobody.nothing_to_decide)
    with ExitStack() as undo:
        for objective in objectives:
            objective.deactivate()
            undo.callback(objective.activate)
        model.add_component(unique_component_name(model, "one_owner"), owner)
        undo.callback(model.del_component, owner)
        found = solve(Given(Parts(model, (nobody,), parts.decisions, names=parts.names)))
    values = {name: value for name, value in found.values.items() if name != nobody.nothing_to_decide.name}
    players = {ONE_OWNER: (*values,)} if found.has_answer else {}
    return replace(found, values=values, players=players, follower_objectives=(), follower_kinds=(), worst_case=None)


def _objectives(parts: Parts) -> list[Any]:
    return objectives_of(parts)[is_idle(parts.model) :]


def _is_same(first: Any, second: Any) -> bool:
    return first.sense == second.sense and compare_expressions(first.expr, second.expr, include_named_exprs=False)
