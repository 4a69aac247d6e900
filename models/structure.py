"""Sort a Pyomo model's components into the leader's and each follower's."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.base.block import BlockData
from pyomo.core.expr.visitor import identify_variables

from stackelberg.base import clock

from .errors import ModelError
from .parts import Decision, Parts
from .vocabulary import refuse_unknown


@dataclass(frozen=True)
class Level:
    """One player's active components. The leader's `variables` may be mutable Params."""

    name: str
    block: Any
    variables: list[Any]
    objective: Any
    constraints: list[Any]


@dataclass(frozen=True)
class Structure:
    """`strays` are the leader's undeclared variables that only followers' objectives and constraints use."""

    leader: Level
    followers: list[Level]
    decisions: list[Decision]
    guesses: ComponentMap
    strays: list[Any]


def follower_blocks(model: Any, follower: Any) -> tuple[Any, ...]:
    if not isinstance(model, BlockData) or not model.is_constructed():
        raise ModelError("The model must be a Pyomo ConcreteModel. Call create_instance() on an abstract one.")
    blocks = []
    for item in follower if isinstance(follower, list | tuple) else [follower]:
        if getattr(item, "ctype", None) is not pyo.Block:
            raise ModelError(f"The follower '{item}' is not a Pyomo Block. Put its part of the model in one.")
        blocks += _members(item)
    if not blocks:
        raise ModelError("There is no follower. Pass its block as follower=.")
    for i, block in enumerate(blocks):
        if any(_inside(other, block) for other in [model, *blocks[:i], *blocks[i + 1 :]]):
            raise ModelError(
                f"The follower '{block.name}' is or holds another player's block. Give each its own block."
            )
    return tuple(blocks)


def read_structure(parts: Parts, finished: bool = True) -> Structure:
    def owner(component: Any) -> int | None:
        clock.check()
        return next((k for k, block in enumerate(parts.followers) if _inside(component, block)), None)

    def level(name: str, block: Any, index: int | None) -> Level:
        objectives, constraints = (
            [c for c in block.component_data_objects(ctype, active=True) if owner(c) == index]
            for ctype in (pyo.Objective, pyo.Constraint)
        )
        if not objectives:
            raise ModelError(f"{name} has no active objective. Add a Pyomo Objective to '{block.name}'.")
        if len(objectives) > 1:
            names = ", ".join(f"'{objective.name}'" for objective in objectives)
            raise ModelError(f"{name} has {len(objectives)} active objectives: {names}. Deactivate all but one.")
        return Level(name, block, [], objectives[0], constraints)

    for block in [*parts.followers, parts.model]:
        refuse_unknown(block, finished)
    leader = level("The leader", parts.model, None)
    followers = [level(f"The follower '{block.name}'", block, k) for k, block in enumerate(parts.followers)]
    decisions = ComponentMap((decision.component, decision) for decision in _declared(parts.decisions))
    for component in decisions:
        if component.is_variable_type() and owner(component) is not None:
            raise ModelError(f"'{component.name}' is a follower's variable, so the leader cannot decide it.")

    used, strays = ComponentSet(), []
    for index, player in [(None, leader), *enumerate(followers)]:
        for component, variable in _variables_in(player):
            holder = owner(variable)
            if None not in (index, holder) and holder != index:
                raise ModelError(
                    f"'{component.name}' uses '{variable.name}' of another follower. Followers must not "
                    "depend on each other: merge them into one block if they decide together."
                )
            if variable not in used:
                used.add(variable)
                if holder is not None:
                    followers[holder].variables.append(variable)
                elif variable not in decisions:
                    decisions[variable] = Decision(variable)
                    strays += [variable] * (index is not None)
    for player in followers:
        if not player.variables:
            raise ModelError(f"{player.name} has no free variable. Declare its variables inside its block.")
    leader.variables.extend(decisions)
    return Structure(leader, followers, list(decisions.values()), ComponentMap(parts.guesses), strays)


def _declared(decisions: Iterable[Any]) -> Iterator[Decision]:
    for item in decisions:
        decision = item if isinstance(item, Decision) else Decision(item)
        ctype = getattr(decision.component, "ctype", None)
        if ctype is not pyo.Var and not (ctype is pyo.Param and decision.component.parent_component().mutable):
            raise ModelError(f"The decision '{decision.component}' must be a Var or a Param(mutable=True).")
        for member in _members(decision.component):
            if not (member.is_variable_type() and member.fixed):
                yield replace(decision, component=member)


def _variables_in(level: Level) -> Iterator[tuple[Any, Any]]:
    for component in [level.objective, *level.constraints]:
        clock.check()
        for variable in identify_variables(component.expr, include_fixed=False):
            if variable.ctype is pyo.BooleanVar:
                raise ModelError(
                    f"'{component.name}' uses the BooleanVar '{variable.name}', which is not supported. "
                    "Use a binary Var."
                )
            yield component, variable


def _members(component: Any) -> list[Any]:
    return list(component.values()) if component.is_indexed() else [component]


def _inside(component: Any, block: Any) -> bool:
    while component is not None and component is not block:
        component = component.parent_block()
    return component is block
