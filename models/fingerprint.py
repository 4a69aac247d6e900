"""Describe a built model, so that any later edit can be noticed and named."""

from typing import Any

import pyomo.environ as pyo

from .parts import Parts
from .vocabulary import changes_the_problem

Fingerprint = dict[str, Any]
_VALUES = " has the values"


def fingerprint(parts: Parts) -> Fingerprint:
    """Everything that bears on the answer. The values of decisions and of free variables do not.

    Expressions are immutable, so each is described by the object itself, which compares by identity.
    """
    decided = {id(decision.component) for decision in parts.decisions}
    marks: Fingerprint = {}
    for component in parts.model.component_objects(descend_into=True):
        kind, name = component.ctype, component.name
        if changes_the_problem(component):
            marks[name] = "a suffix"
        if kind in (pyo.Set, pyo.Suffix):
            continue
        members = list(component.values()) if hasattr(component, "values") else [component]
        if kind is pyo.Param:
            marks[name] = component.domain.name
            marks[name + _VALUES] = [pyo.value(m, exception=False) for m in members if id(m) not in decided]
        elif kind is pyo.Var:
            marks[name] = [(_Same(m.domain), _Same(m._lb), _Same(m._ub), m.fixed) for m in members]
        elif kind in (pyo.Constraint, pyo.Objective, pyo.Expression):
            marks[name] = [(_Same(m.expr), getattr(m, "active", True), getattr(m, "sense", None)) for m in members]
        else:
            marks[name] = [getattr(m, "active", True) for m in members]
    return marks


def first_difference(
    before: Fingerprint, after: Fingerprint, prefix: str = "", only_structure: bool = False
) -> str | None:
    """The name of a component. With `only_structure`, the values of Params do not count."""
    names = (n for n in before | after if n.startswith(prefix) and not (only_structure and n.endswith(_VALUES)))
    return next((name.removesuffix(_VALUES) for name in names if before.get(name) != after.get(name)), None)


def spelt_out(parts: Parts) -> list[Any]:
    """All that bears on the answer, as text and numbers, so that two models can be compared."""
    marks, members = fingerprint(parts), parts.model.component_data_objects
    return [
        {name: mark for name, mark in marks.items() if name.endswith(_VALUES)},
        [(variable.name, str(variable.lower), str(variable.upper)) for variable in members(pyo.Var)],
        [(each.name, str(each.expr)) for each in members((pyo.Constraint, pyo.Objective, pyo.Expression))],
    ]


class _Same:
    """Equal only for the very same object, or equal plain numbers."""

    def __init__(self, held: Any) -> None:
        self.held = held

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Same):
            return NotImplemented
        numbers = isinstance(self.held, int | float) and isinstance(other.held, int | float)
        return self.held == other.held if numbers else self.held is other.held
