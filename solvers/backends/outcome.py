"""What every backend is asked, and what it answers."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, Protocol

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.base.log import NO_LOG, Log
from stackelberg.base.messages import listed, shown
from stackelberg.solvers.errors import OptionError
from stackelberg.solvers.solver_choice import SolverChoice

# A solve that has "stopped" can go on. One that is "limited" has met a limit in the user's own options.
Status = Literal["solved", "infeasible", "unbounded", "stopped", "limited", "failed"]
Options = Mapping[str, Any]


class Limits(NamedTuple):
    """A solve also stops when the `clock` runs out. The others are for a search of a tree.

    It has solved once its bound reaches the `target`, or is within `gap` of a point. Points above the `ceiling` do
    not count. `should_stop` is shown each bound, and `on_point` may be shown each better point. The solver's own
    output goes to the `log`. The `options` are the user's, and overrule ours.
    """

    seconds: float = math.inf
    nodes: int = 2**62
    target: float = math.inf
    ceiling: float = math.inf
    gap: float = 0.0
    should_stop: Callable[[float], bool] | None = None
    log: Log = NO_LOG
    options: Options = {}  # noqa: RUF012  (never changed)
    on_point: Callable[[Array], None] | None = None

    @property
    def seconds_left(self) -> float:
        return max(min(self.seconds, clock.seconds_left()), 0.0)


UNLIMITED = Limits()


class Accuracy(NamedTuple):
    """Shares at which the conditions count as met. `certify/tolerances.py` has their values and meanings."""

    feasible: float
    tie: float
    active: float
    stationary: float
    stationary_in_each: float
    forceful: float
    flat: float
    downward: float

    def tie_at(self, value: float, spread: float = 1.0) -> float:
        """Values closer than this are equal to the accuracy of a solve. `spread` is how much the objective varies."""
        return self.tie * (abs(value) + min(spread, 1.0)) if abs(value) < math.inf else 0.0


class Outcome(NamedTuple):
    """The `points` hold the program's own variables, the best first. Nobody has checked them.

    bound: a lower one, and infinite where nothing is feasible. A local solver has none.
    multipliers: of a linear program's rows.
    hints: solutions of some nodes' relaxations, which need not be feasible.
    message: the solver's own words, where it failed.
    """

    status: Status
    points: Sequence[Array] = ()
    bound: float = -math.inf
    multipliers: Array | None = None
    hints: Sequence[Array] = ()
    message: str | None = None

    @property
    def point(self) -> Array | None:
        return self.points[0] if self.points else None


class Session(Protocol):
    """One program in one solver, which keeps what it can from one solve to the next."""

    def solve(self, point: Array, limits: Limits = UNLIMITED) -> Outcome:
        """The `point` has the parameters' values, and a start for a solver that takes one."""


def refused_options(choice: SolverChoice, said: str) -> OptionError:
    """`said` is what the solver had to say."""
    options = listed([key for key in choice.options if key in said] or [*choice.options])
    words = " ".join(said.split()).rstrip(".")
    return OptionError(
        f"The solver {shown(choice.name)} refuses an option, of {options}. It said: {words}. "
        "Check the spelling and the value in its manual."
    )
