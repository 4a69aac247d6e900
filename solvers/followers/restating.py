"""Show a named solver the user's model in ordinary units. Its tolerances are absolute, and it drops tiny numbers."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.common.modeling import unique_component_name

from stackelberg.solvers.symbolic.program import Program

_SMALL, _LARGE = 1e-3, 1e6


@contextmanager
def restated(block: Any, programs: Sequence[Program], ceilings: Sequence[float]) -> Iterator[None]:
    """The first program's objective, the others' held at most at their `ceilings`, and every row. All is put back."""
    first, *others = programs
    stand_ins, replaced = pyo.Block(concrete=True), ComponentSet()
    stand_ins.rows = pyo.ConstraintList()
    if first.goal.restated:
        stand_ins.cost = pyo.Objective(expr=_cost(first))
        replaced.add(first.level.objective)
    for program, ceiling in zip(others, ceilings, strict=True):
        if program.goal.parts:
            stand_ins.rows.add(_cost(program) <= ceiling)
        replaced.add(program.level.objective)
    for program in programs:
        for constraint, unit in program.constraint_units:
            if not _SMALL <= unit <= _LARGE:
                replaced.add(constraint)
                stand_ins.rows.add(_divided(constraint, unit))
    with ExitStack() as undo:
        if replaced:
            block.add_component(unique_component_name(block, "restated"), stand_ins)
            undo.callback(block.del_component, stand_ins)
        for component in replaced:
            component.deactivate()
            undo.callback(component.activate)
        yield


def _cost(program: Program) -> Any:
    return pyo.quicksum(coefficient * term for coefficient, term in program.goal.parts)


def _divided(constraint: Any, unit: float) -> Any:
    sides = [None if side is None else side / unit for side in constraint.expr.args]
    return constraint.expr.create_node_with_local_data(tuple(sides))
