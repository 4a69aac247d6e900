"""Components that are named after the user's own."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import pyomo.environ as pyo


def add_named(block: Any, name: str, component: Any) -> Any:
    """With underscores after a name that is taken."""
    while hasattr(block, name):
        name += "_"
    block.add_component(name, component)
    return component


def flat_name(component: Any, block: Any) -> str:
    """Its name within the block, or else in the model, as one word."""
    name = component.name.removeprefix(f"{block.name}.")
    return re.sub(r"\W+", "_", name).strip("_") or "unnamed"


def add_family(
    conditions: Any, family: str, entries: Iterable[tuple[Any, str, Any]], make: Callable[..., Any]
) -> list[Any]:
    """A block with a component for each of the user's, and with the same indices. It gives the entries' members.

    An entry is a member of the user's component, an ending for the name, and what its `rule` is to give.
    """
    groups, places = defaultdict[tuple[int, str], dict[Any, Any]](dict), []
    for member, ending, content in entries:
        groups[key := (id(member.parent_component()), ending)][member.index()] = content
        places.append((key, member))
    block, made = pyo.Block(concrete=True), dict[tuple[int, str], Any]()
    for key, member in places:
        if key not in made:
            original, contents = member.parent_component(), groups[key]
            component = make(*[list(contents)] * original.is_indexed(), rule=_rule(contents))
            made[key] = add_named(block, flat_name(original, conditions.parent_block()) + key[1], component)
    if places:
        conditions.add_component(family, block)
    return [made[key][member.index()] for key, member in places]


def _rule(contents: dict[Any, Any]) -> Callable[..., Any]:
    if None in contents:
        return lambda _: contents[None]
    return lambda _, first, *others: contents[(first, *others) if others else first]
