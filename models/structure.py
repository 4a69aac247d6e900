"""Sort a Pyomo model's components into the leader's and each follower's."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.numeric_types import native_types
from pyomo.core.base.block import BlockData
from pyomo.core.expr import MonomialTermExpression

from stackelberg.base import clock

from .errors import MORE_LEVELS, ModelError
from .ownership import Ownership, members
from .parts import Decision, Parts
from .vocabulary import refuse_unknown


@dataclass(frozen=True)
class Level:
    """One player's active components. The leader's `variables` may be mutable Params.

    `rivals` are the other followers' variables that a follower uses.
    """

    name: str
    block: Any
    variables: list[Any]
    objective: Any
    constraints: list[Any]
    rivals: list[Any] = field(default_factory=list)


@dataclass(frozen=True)
class Structure:
    """`strays` are the leader's undeclared variables that only followers' objectives and constraints use.

    `duals` maps each variable that stands for a multiplier to its constraint.
    """

    leader: Level
    followers: list[Level]
    decisions: list[Decision]
    guesses: ComponentMap
    strays: list[Any]
    duals: ComponentMap


def require_concrete(model: Any) -> None:
    if not isinstance(model, BlockData) or not model.is_constructed():
        raise ModelError("The model must be a Pyomo ConcreteModel. Call create_instance() on an abstract one.")


def follower_blocks(model: Any, follower: Any) -> tuple[Any, ...]:
    require_concrete(model)
    blocks = []
    for item in follower if isinstance(follower, list | tuple) else [follower]:
        if getattr(item, "ctype", None) is not pyo.Block:
            raise ModelError(f"The follower '{item}' is not a Pyomo Block. Put its part of the model in one.")
        blocks += members(item)
    if not blocks:
        raise ModelError("There is no follower. Pass its block as follower=.")
    places = {id(block): i for i, block in enumerate(blocks)}
    if len(places) < len(blocks):
        twice = next(block for i, block in enumerate(blocks) if places[id(block)] != i)
        raise ModelError(f"The follower '{twice.name}' is listed twice. Give each player its own block.")
    for block in blocks:
        if any(holder is block for holder in (model, *_holders(model))):
            raise ModelError(
                f"The follower '{block.name}' is or holds another player's block. Give each its own block."
            )
        if outer := next((holder.name for holder in _holders(block) if id(holder) in places), None):
            raise ModelError(
                f"The follower '{outer}' holds another player's block, '{block.name}', which would make three levels. "
                + MORE_LEVELS
            )
    return tuple(blocks)


def read_structure(parts: Parts, finished: bool = True) -> Structure:
    for block in [*parts.followers, parts.model]:
        refuse_unknown(block, finished)
    owner = Ownership(parts)
    leader, *followers = _levels(parts)
    decisions = ComponentMap((decision.component, decision) for decision in _declared(parts.decisions))
    for component in decisions:
        if component.is_variable_type() and owner.of(component) is not None:
            raise ModelError(f"'{component.name}' is a follower's variable, so the leader cannot decide it.")
        if component in owner.duals:
            raise ModelError(f"'{component.name}' is a dual, so the leader cannot decide it. Drop it from decisions=.")

    holders, strays = dict[int, int | None](), []
    for index, player in [(None, leader), *enumerate(followers)]:
        rivals = {}
        for component, variable in _variables_in(player):
            if id(variable) not in holders:
                if variable in owner.duals:
                    if index is not None:
                        raise ModelError(
                            f"'{component.name}' uses the dual '{variable.name}', which only the leader may. "
                            "Give the follower a variable of its own."
                        )
                    continue
                holder = holders[id(variable)] = owner.of(variable)
                if holder is not None:
                    followers[holder].variables.append(variable)
                elif variable not in decisions:
                    decisions[variable] = Decision(variable)
                    strays += [variable] * (index is not None and not is_within(variable, parts.leader))
            if index is not None and holders[id(variable)] not in (index, None):
                rivals[id(variable)] = variable
        player.rivals.extend(rivals.values())
    for player in followers:
        if not player.variables:
            raise ModelError(
                f"{player.name} has no free variable. Declare its variables inside its block, or name them in owners=."
            )
    leader.variables.extend(decisions)
    return Structure(leader, followers, list(decisions.values()), ComponentMap(parts.guesses), strays, owner.duals)


def objectives_of(parts: Parts) -> list[Any]:
    """The leader's, and then each follower's."""
    return [level.objective for level in _levels(parts)]


def _levels(parts: Parts) -> list[Level]:
    """A follower has whatever Pyomo finds in its block, also through a Reference. The leader has the rest."""
    objectives, constraints = (_by_player(parts, ctype) for ctype in (pyo.Objective, pyo.Constraint))
    names = ["The leader", *(f"The follower '{block.name}'" for block in parts.followers)]
    return list(map(_level, names, (parts.model, *parts.followers), objectives, constraints))


def _by_player(parts: Parts, ctype: Any) -> list[list[Any]]:
    theirs = [list(block.component_data_objects(ctype, active=True)) for block in parts.followers]
    taken = {id(component) for components in theirs for component in components}
    return [[c for c in parts.model.component_data_objects(ctype, active=True) if id(c) not in taken], *theirs]


def _level(name: str, block: Any, objectives: list[Any], constraints: list[Any]) -> Level:
    clock.check()
    if not objectives:
        raise ModelError(f"{name} has no active objective. Add a Pyomo Objective to '{block.name}'.")
    if len(objectives) > 1:
        names = ", ".join(f"'{objective.name}'" for objective in objectives)
        nested = name != "The leader" and any(objective.parent_block() is not block for objective in objectives)
        levels = f" A player inside it would make three levels. {MORE_LEVELS}" * nested
        raise ModelError(f"{name} has {len(objectives)} active objectives: {names}. Deactivate all but one.{levels}")
    return Level(name, block, [], objectives[0], constraints)


def _declared(decisions: Iterable[Any]) -> Iterator[Decision]:
    for item in decisions:
        decision = item if isinstance(item, Decision) else Decision(item)
        ctype = getattr(decision.component, "ctype", None)
        if ctype is not pyo.Var and not (ctype is pyo.Param and decision.component.parent_component().mutable):
            raise ModelError(f"The decision '{decision.component}' must be a Var or a Param(mutable=True).")
        for member in members(decision.component):
            if not (member.is_variable_type() and member.fixed):
                yield replace(decision, component=member)


def _variables_in(level: Level) -> Iterator[tuple[Any, Any]]:
    """Each free one once, with the first component that uses it. Pyomo's own walker starts afresh for each."""
    seen = set[int]()
    for component in [level.objective, *level.constraints]:
        clock.check()
        pending = [iter([component.expr])]
        while pending:
            for node in pending[-1]:
                node = node.args[1] if type(node) is MonomialTermExpression else node
                if id(node) in seen or type(node) in native_types:
                    continue
                seen.add(id(node))
                if node.is_expression_type():
                    pending.append(iter(node.args))
                    break
                if node.is_variable_type() and not node.fixed:
                    if node.ctype is pyo.BooleanVar:
                        raise ModelError(
                            f"'{component.name}' uses the BooleanVar '{node.name}', which is not supported. "
                            "Use a binary Var."
                        )
                    yield component, node
            else:
                pending.pop()


def is_within(component: Any, block: Any) -> bool:
    return component is block or any(holder is block for holder in _holders(component))


def _holders(block: Any) -> Iterator[Any]:
    while (block := block.parent_block()) is not None:
        yield block
