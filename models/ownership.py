"""Whose each component is: by the block that holds it, unless `owners` or `duals` says otherwise."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from stackelberg.base.messages import shown

from .errors import ModelError
from .parts import Parts


class Ownership:
    """Followers go by their places, and the leader is None. `duals` maps a variable to its constraint."""

    def __init__(self, parts: Parts) -> None:
        self._parts, self._places = parts, {id(block): k for k, block in enumerate(parts.followers)}
        self.handed, self.duals = ComponentMap(), ComponentMap()
        for k, block in enumerate(parts.followers):
            # A Reference to a variable only names it. One to a constraint or a block makes that the follower's.
            for component in block.component_objects((pyo.Constraint, pyo.Block), active=True):
                for member in component.values() if component.is_reference() else ():
                    self._places.setdefault(id(member), k)
        for variables, blocks in parts.owners:
            for variable, block in _paired("owners", variables, blocks, pyo.Block):
                self._hand(variable, block)
        for variables, constraints in parts.duals:
            for variable, constraint in _paired("duals", variables, constraints, pyo.Constraint):
                self._price(variable, constraint)

    def of(self, component: Any) -> int | None:
        if self.handed and component in self.handed:
            return int(self.handed[component])
        while component is not None and id(component) not in self._places:
            component = component.parent_block()
        return None if component is None else self._places[id(component)]

    def _hand(self, variable: Any, block: Any) -> None:
        if (place := self._places.get(id(block))) is None or block is not self._parts.followers[place]:
            raise ModelError(f"owners= gives '{variable.name}' to '{block.name}', which is no follower. Name one.")
        if (first := self.handed.setdefault(variable, place)) != place:
            raise ModelError(
                f"'{variable.name}' has two owners, '{self._parts.followers[first].name}' and '{block.name}'. Keep one."
            )

    def _price(self, variable: Any, constraint: Any) -> None:
        pair = f"'{variable.name}' cannot be the dual of '{constraint.name}'"
        if self.of(constraint) is None:
            raise ModelError(f"{pair}, which is the leader's own constraint. Name one in a follower's block.")
        if not constraint.active:
            raise ModelError(f"{pair}, which is not active. Activate it, or drop the pair.")
        if self.of(variable) is not None:
            raise ModelError(f"{pair}, since it is a follower's variable. Declare it outside the followers' blocks.")
        if variable.fixed or not variable.is_continuous():
            raise ModelError(f"{pair}, since it is fixed or not continuous. Use a free, continuous Var.")
        if (first := self.duals.setdefault(variable, constraint)) is not constraint:
            raise ModelError(f"{pair} and of '{first.name}' too. Give each its own variable.")


def members(component: Any) -> list[Any]:
    return list(component.values()) if component.is_indexed() else [component]


def _paired(argument: str, variables: Any, others: Any, kind: Any) -> Iterator[tuple[Any, Any]]:
    """Index by index. One block may also own a whole indexed variable."""
    if getattr(variables, "ctype", None) is not pyo.Var or getattr(others, "ctype", None) is not kind:
        first, second = (shown(getattr(part, "name", part)) for part in (variables, others))
        raise ModelError(f"{argument}= pairs {first} with {second}. Give a Var, and then a {kind.__name__}.")
    if not others.is_indexed() and (kind is pyo.Block or not variables.is_indexed()):
        yield from ((variable, others) for variable in members(variables))
        return
    # A rule may have skipped some of a constraint's indices.
    if not (variables.is_indexed() and others.is_indexed()) or set(variables.index_set()) not in (
        set(others.keys()), set(others.index_set()),
    ):  # fmt: skip
        raise ModelError(
            f"{argument}= pairs '{variables.name}' with '{others.name}', but their index sets do not match. "
            "Index both alike, or pair their members one by one."
        )
    for index in variables.index_set():
        if index not in others:
            raise ModelError(
                f"{argument}= pairs '{variables[index].name}' with a member that '{others.name}' has skipped. "
                "Pair the others one by one."
            )
        yield variables[index], others[index]
