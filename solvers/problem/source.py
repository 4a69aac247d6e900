"""The way back from a compiled problem to the user's Pyomo model."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stackelberg.base.arrays import Array, Indices
from stackelberg.models.forms import Form
from stackelberg.models.parts import Parts
from stackelberg.models.relations import Relation
from stackelberg.models.structure import Level, Structure

from .frames import Frame, Kept
from .ranges import Bounds


class Stated(NamedTuple):
    """A player as it was written, in the numbers of the point.

    Each of the `relations` has its form and its `gross`, also if it became a bound. `rows` are the relations that are
    rows of the player's program. `rest` is the part of the objective that the player cannot change, and
    `gross_offset` adds up the sizes of the parts of its constant. `written` has the objective's other part, and
    then the relations, in the user's own units.
    """

    level: Level
    relations: list[Relation]
    forms: list[Form]
    gross: list[float]
    rows: list[Relation]
    rest: Form
    gross_offset: float
    written: list[Form]


@dataclass(frozen=True, eq=False)
class Source:
    """`variables` are the components of a point. `players` has the leader, the followers, and any duals' bounds.

    Points and forms are in the engine's `frame`, and the `bounds` in the user's. Those that are `declared` leave out
    the constraints on one variable.
    """

    parts: Parts
    structure: Structure
    variables: list[Any]
    players: list[Stated]
    frame: Frame
    bounds: Bounds
    declared: Bounds
    kept: Kept

    def load(self, x: Array, y: Array) -> None:
        assign(self.variables, self.values(np.append(x, y), slice(None)))

    def variables_by_player(self) -> dict[str, tuple[str, ...]]:
        """By their names. The duals count as the leader's."""
        parts, structure = self.parts, self.structure
        found = {
            "leader" if parts.leader is None else parts.leader.name: [*structure.leader.variables, *structure.duals]
        }
        for follower in structure.followers:
            name = follower.block.name if follower.block.parent_block() is not None else "follower"
            found[name + "_" * sum(other.startswith(name) for other in found) * (name in found)] = follower.variables
        return {name: tuple(parts.named(variables)) for name, variables in found.items()}

    def values(self, point: Array, places: slice | Indices) -> Array:
        """The user's, at these places. Rounding on the way back must not carry one past its bound."""
        values, (lower, upper) = self.frame.outward(point, places), (end[places] for end in self.bounds)
        return np.where(self.frame.origin[places] != 0, values.clip(lower, upper), values)


def assign(components: Sequence[Any], values: Array) -> None:
    for component, number in zip(components, values.tolist(), strict=True):
        if component.is_variable_type():
            component.set_value(number, skip_validation=True)
        else:
            # set_value would raise for a value outside the Param's domain. The audit reports that instead.
            component._value = int(number) if number.is_integer() and abs(number) < 2**53 else number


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
