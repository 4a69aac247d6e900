"""The options of a solve, validated once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from stackelberg.base.messages import shown, suggestion

from .budget import StopRule
from .errors import OptionError
from .solver_choice import SolverChoice

REPLIES = ("auto", "nlp", "newton")


def check_gap(gap: float | None) -> None:
    if gap is not None and (isinstance(gap, bool) or not (isinstance(gap, Real) and 0 <= gap < 1)):
        raise OptionError(f"gap is {shown(gap)}. Give a share from 0 to below 1, such as 1e-4 for 0.01%.")


@dataclass(frozen=True)
class Options:
    """`method` is the name under which the result reports the method."""

    method: str
    replies: str
    solver: SolverChoice | None
    seed: int
    max_evaluations: int | None
    time_limit: float | None
    stop: Sequence[StopRule]
    executor: Any
    gap: float | None = None
    proof_solver: SolverChoice | None = None
    threads: int | None = None
    warmstart: bool = False

    def __post_init__(self) -> None:
        if self.replies not in REPLIES:
            raise OptionError(f"Unknown replies {shown(self.replies)}. {suggestion(self.replies, REPLIES)}")
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise OptionError(f"seed is {shown(self.seed)}. Give a whole number, 0 or more.")
        for name, most in (("max_evaluations", self.max_evaluations), ("threads", self.threads)):
            if most is not None and not (isinstance(most, Integral) and most >= 1):
                raise OptionError(f"{name} is {shown(most)}. Give a whole number, 1 or more.")
        limit = self.time_limit
        if limit is not None and not (isinstance(limit, Real) and 0 < limit < math.inf):
            raise OptionError(f"time_limit is {shown(limit)}. Give a number of seconds above 0.")
        check_gap(self.gap)
        if not all(map(callable, self.stop)):
            raise OptionError("stop must be a function of the progress that returns True to stop, or a list of them.")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise OptionError(f"executor is {shown(self.executor)}. Give a ProcessPoolExecutor or a Dask client.")
