"""Write points into the user's Pyomo model, and put back what was there."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from stackelberg.base.arrays import Array

from .problem import Problem


def assign(components: Sequence[Any], values: Array) -> None:
    for component, number in zip(components, values.tolist(), strict=True):
        if component.is_variable_type():
            component.set_value(number, skip_validation=True)
        else:
            # set_value would raise for a value outside the Param's domain. The audit reports that instead.
            component._value = int(number) if number.is_integer() and abs(number) < 2**53 else number


def load_answer(problem: Problem, x: Array, y: Array) -> None:
    assign(problem.leader.level.variables, x)
    assign([variable for program in problem.responders for variable in program.level.variables], y)


@contextmanager
def restored(components: Sequence[Any]) -> Iterator[None]:
    """Undo changes to the values of these Vars and Params, and to whether the Vars are fixed."""
    variables = [(c, c.value, c.fixed) for c in components if c.is_variable_type()]
    # Only the private slot can hold "no value yet" again.
    parameters = [(c, c._value) for c in components if not c.is_variable_type()]
    try:
        yield
    finally:
        for variable, value, fixed in variables:
            variable.set_value(value, skip_validation=True)
            variable.fixed = fixed
        for parameter, value in parameters:
            parameter._value = value
