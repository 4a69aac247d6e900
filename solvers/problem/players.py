"""One player's program, with what turns its values back into the user's."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from stackelberg.base.arrays import Array, Indices, Mask
from stackelberg.models.forms import Form

from .classes import CONVEX, INTEGER, LINEAR, NON_CONVEX
from .corners import Lifted, lifted
from .functions import Functions
from .program import Program
from .sizes import SizedRows
from .unimodularity import has_whole_vertices


class Pricing(NamedTuple):
    """A follower's duals, which lie at `places` in the problem's point, are `weights` times its rows' multipliers."""

    places: Indices
    weights: sparse.csr_array


class Goal(NamedTuple):
    """The user's objective is sign × unit × the program's, plus what the player cannot change.

    So neither its units nor a large constant bears on a tolerance. For the leader, `offset` is that constant.
    """

    sign: int
    unit: float
    offset: float

    def stated(self, value: float) -> float:
        return self.sign * self.unit * value + self.offset


@dataclass(frozen=True, eq=False)
class Player:
    """The program's variables are the `columns` of the problem's point. What the others decide is "given".

    Constraints on one own variable are folded into its bounds. `gross` adds up the sizes of the parts of each row's
    constant. `start`, `guesses` and `choices` go by place among its own variables: a guess is a start that depends
    on what is given, and choices are the values of a domain with gaps. `finest` is the least that a term of its
    objective changes in a large move, which no tolerance may hide.
    """

    name: str
    program: Program
    columns: Indices
    goal: Goal
    gross: Array
    start: Array
    guesses: dict[int, Form] = field(default_factory=dict)
    choices: dict[int, Array] = field(default_factory=dict)
    pricing: Pricing | None = None
    finest: float = np.inf

    def __reduce__(self) -> tuple[Any, ...]:
        return Player, tuple(getattr(self, each.name) for each in fields(self))

    @property
    def size(self) -> int:
        return len(self.start)

    @cached_property
    def lower(self) -> Array:
        return self.program.lower[self.program.own]

    @cached_property
    def upper(self) -> Array:
        return self.program.upper[self.program.own]

    @cached_property
    def integer(self) -> Mask:
        return self.program.integer[self.program.own]

    @cached_property
    def discrete(self) -> Mask:
        return self.integer | np.isin(np.arange(self.size), list(self.choices))

    @cached_property
    def lifted(self) -> Lifted:
        return lifted(self.program)

    @property
    def is_linear(self) -> bool:
        """With or without integers, once its corners are lifted."""
        return self.lifted.program.properties.linear

    @cached_property
    def kind(self) -> str:
        return kind_of(self.lifted.program, self.discrete)

    @property
    def is_convex(self) -> bool:
        return self.kind in (LINEAR, CONVEX)

    @property
    def conditions_suffice(self) -> bool:
        """Whether its KKT conditions hold at its best replies, and nowhere else."""
        properties = self.lifted.program.properties
        return self.is_convex and properties.smooth and bool((properties.degrees[1:] <= 1).all())

    @cached_property
    def has_whole_vertices(self) -> bool:
        return not self.choices and has_whole_vertices(self.program.expanded)

    @cached_property
    def continuous_part(self) -> Program:
        """A best reply is also best with its integers held."""
        program = self.lifted.program
        return replace(program, own=program.own & ~program.integer) if self.integer.any() else program

    @cached_property
    def sized(self) -> SizedRows:
        """The objective is its first row."""
        program = self.program
        return SizedRows(program.forms, np.append(False, program.equality), np.append(0, self.gross), program.integer)

    def start_at(self, given: Array) -> Array:
        """For one point or for many."""
        start = np.tile(self.start, (*given.shape[:-1], 1))
        # A guess may use another.
        for _ in range(2 * bool(self.guesses)):
            start[..., list(self.guesses)] = self._guessed(self.program.joined(start, given))
            start = np.nan_to_num(start, nan=1.0, posinf=1.0, neginf=-1.0).clip(self.lower, self.upper)
        return start

    def lifted_point(self, own: Array, given: Array) -> Array:
        point = self.program.joined(own, given)
        return np.append(point, self._corners(point)) if self.lifted.corners else point

    def measure(self, own: Array, given: Array, raised: float = 0.0) -> tuple[Array, Array]:
        """For each row of `own`, the objective and the largest miss of a row, as a share. Undefined is infinite.

        The objective is `raised` by this share of its parts.
        """
        terms = self.sized.functions.terms_at(self.program.joined(own, given))
        with np.errstate(all="ignore"):
            values = self.sized.values(terms)
            excess = self.sized.excess(values)[1:]
            misses = np.zeros(len(own)) if (excess <= 0).all() else (excess / self.sized.sizes(terms)[1:]).max(axis=0)
            objective = values[0] + raised * self.sized.gross(terms)[0] if raised else values[0]
        defined = np.isfinite(objective) & ~np.isnan(misses)
        return np.where(defined, objective, np.inf), np.where(defined, misses.clip(0), np.inf)

    def measure_one(self, own: Array, given: Array, raised: float = 0.0) -> tuple[float, float]:
        (value,), (miss,) = self.measure(own[None], given, raised)
        return float(value), float(miss)

    def gross_at(self, own: Array, given: Array) -> float:
        """The sum of the sizes of the objective's parts."""
        return float(self.sized.gross(self.sized.functions.terms_at(self.program.joined(own[None], given)))[0, 0])

    @np.errstate(all="ignore")
    def misses(self, own: Array, given: Array) -> Array:
        """By what share of its size each row is missed; negative where it has slack."""
        terms = self.sized.functions.terms_at(self.program.joined(own[None], given))
        return (self.sized.excess(self.sized.values(terms)) / self.sized.sizes(terms))[1:, 0]

    @cached_property
    def _guessed(self) -> Functions:
        return Functions(list(self.guesses.values()), self.program.size)

    @cached_property
    def _corners(self) -> Functions:
        return Functions(self.lifted.corners, self.program.size)


def kind_of(program: Program, discrete: Mask) -> str:
    """A non-convex problem is any that could not be shown to be convex."""
    if discrete.any():
        return INTEGER
    return LINEAR if program.properties.linear else CONVEX if program.properties.convex else NON_CONVEX
