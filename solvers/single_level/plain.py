"""Restate a copy of a model in what any solver reads: variables for decided parameters, and rows for corners."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.expr.numvalue import is_potentially_variable
from pyomo.core.expr.visitor import ExpressionReplacementVisitor

from stackelberg.models.forms import CORNERS, atoms_in, scaled, variables_in
from stackelberg.models.parts import Parts
from stackelberg.models.relations import relations_of
from stackelberg.models.rewriting import state_domain
from stackelberg.models.structure import Level, Structure, read_structure
from stackelberg.models.vocabulary import domain_of, range_of_domain
from stackelberg.solvers.problem.corners import lifted
from stackelberg.solvers.problem.writing import written

from .naming import add_named, flat_name
from .symbols import Symbolic


def made_plain(parts: Parts) -> Structure:
    """The model is changed in place, and the levels keep up with it."""
    for follower in parts.followers:
        if follower.parent_block() is None:
            add_named(parts.model, "follower", follower)
    _free_decided_parameters(parts.model, structure := read_structure(parts))
    for variable in structure.leader.variables:
        if range_of_domain(variable).choices:
            state_domain(variable, parts.model)
    _lift_corners(structure.leader, None)
    for follower in structure.followers:
        _lift_corners(follower, follower.variables)
    return structure


def _free_decided_parameters(model: Any, structure: Structure) -> None:
    decisions = structure.leader.variables
    if not (decided := ComponentSet(member for member in decisions if not member.is_variable_type())):
        return
    # The old components are kept, so that their ids cannot pass to others.
    twins = [
        pair for each in ComponentSet(m.parent_component() for m in decided) for pair in _as_variable(each, decided)
    ]
    new = {id(parameter): variable for parameter, variable in twins}
    decisions[:] = [new.get(id(member), member) for member in decisions]
    visitor = ExpressionReplacementVisitor(new, descend_into_named_expressions=False, remove_named_expressions=False)
    for component in model.component_data_objects((pyo.Expression, pyo.Objective, pyo.Constraint)):
        if component.expr is not None:
            component.set_value(visitor.walk_expression(component.expr))
    for level in (structure.leader, *structure.followers):
        rows = [row for variable in level.variables for row in _moving_bounds(variable, visitor)]
        rows += [row for constraint in level.constraints for row in _second_side(constraint)]
        for owner, side, row in rows:
            name = f"{flat_name(owner, level.block)}_{side}"
            level.constraints.append(add_named(level.block, name, pyo.Constraint(expr=row)))


def _as_variable(parameter: Any, decided: ComponentSet) -> Iterator[tuple[Any, Any]]:
    """Its members that the leader does not decide are fixed."""
    block, name, members = parameter.parent_block(), parameter.local_name, dict(parameter.items())
    variable = pyo.Var(*[list(members)] * parameter.is_indexed(), within=domain_of(next(iter(members.values()))))
    block.del_component(parameter)
    block.add_component(name, variable)
    for index, member in members.items():
        variable[index].set_value(member(exception=False), skip_validation=True)
        variable[index].fixed = member not in decided
        yield member, variable[index]


def _moving_bounds(variable: Any, visitor: Any) -> Iterator[tuple[Any, str, Any]]:
    """They are taken off the variable."""
    for side in ("lower", "upper"):
        if is_potentially_variable(end := visitor.walk_expression(getattr(variable, side))):
            setattr(variable, side, None)
            yield variable, side, end <= variable if side == "lower" else variable <= end


def _second_side(constraint: Any) -> Iterator[tuple[Any, str, Any]]:
    """A range whose limits move keeps only its first."""
    sides = constraint.expr.args
    if len(sides) == 3 and any(map(is_potentially_variable, sides[::2])):
        first, *others = (r.left == r.right if r.equal else r.left <= r.right for r in relations_of(constraint))
        constraint.set_value(first)
        yield from ((constraint, "upper", row) for row in others)


def _lift_corners(level: Level, own: list[Any] | None) -> None:
    """A min, max or abs that the player presses against becomes a variable. Whether it does may need the numbers."""
    for frozen in (False, True):
        stated = Symbolic(level, own, frozen)
        program, corners = lifted(stated.program)
        if not any(each.operation in CORNERS and program.properties.moves(each) for each in atoms_in(program.forms)):
            break
    if not corners:
        return
    values, count = add_named(level.block, "corner", pyo.Var(range(len(corners)))), len(stated.relations)
    objective, *rows = written(
        [scaled(program.objective, int(level.objective.sense)), *program.rows], [*stated.symbols, *values.values()]
    )
    is_changed = [max(variables_in([form]), default=0) >= len(stated.symbols) for form in program.forms]
    if is_changed[0]:
        level.objective.set_value(objective)
    for relation, row, changed in zip(stated.relations, rows, is_changed[1:], strict=False):
        if changed:
            relation.owner.set_value(row <= 0)
    limits = dict(enumerate(row <= 0 for row in rows[count:]))
    level.constraints.extend(add_named(level.block, "corner_limit", pyo.Constraint(list(limits), rule=limits)).values())
    level.variables.extend(values.values())
