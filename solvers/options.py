"""The options of a solve, validated once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from stackelberg.instances.errors import shown, suggestion

from .errors import OptionError
from .search.es import ES
from .search.grid import Grid
from .search.ica import ICA
from .search.mica import MICA
from .search.space import Method
from .search.stop import Budget, StopRule

METHODS = ("auto", "exact", "hybrid", "mica", "ica", "es", "grid")
REPLIES = ("auto", "nlp", "newton")


@dataclass(frozen=True)
class Options:
    method: str | Method
    replies: str
    solver: str | None
    seed: int
    max_evaluations: int | None
    time_limit: float | None
    stop: Sequence[StopRule]
    executor: Any

    def __post_init__(self) -> None:
        if isinstance(self.method, type):
            raise OptionError(f"method is the class {self.method.__name__}. Pass {self.method.__name__}() instead.")
        if not callable(self.method) and self.method not in METHODS:
            raise OptionError(f"Unknown method {shown(self.method)}. {suggestion(self.method, METHODS)}")
        if self.replies not in REPLIES:
            raise OptionError(f"Unknown replies {shown(self.replies)}. {suggestion(self.replies, REPLIES)}")
        if self.solver is not None and not (isinstance(self.solver, str) and self.solver):
            raise OptionError(f"solver is {shown(self.solver)}. Give a solver's name or the path of one.")
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise OptionError(f"seed is {shown(self.seed)}. Give a whole number, 0 or more.")
        most = self.max_evaluations
        if most is not None and not (isinstance(most, Integral) and most >= 1):
            raise OptionError(f"max_evaluations is {shown(most)}. Give a whole number, 1 or more.")
        limit = self.time_limit
        if limit is not None and not (isinstance(limit, Real) and 0 < limit < math.inf):
            raise OptionError(f"time_limit is {shown(limit)}. Give a number of seconds above 0.")
        if not all(map(callable, self.stop)):
            raise OptionError("stop must be a function of the progress that returns True to stop, or a list of them.")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise OptionError(f"executor is {shown(self.executor)}. Give a ProcessPoolExecutor or a Dask client.")

    @property
    def method_name(self) -> str:
        if isinstance(self.method, str):
            return self.method
        return str(getattr(self.method, "__name__", type(self.method).__name__.lower()))

    def search_method(self) -> Method:
        if not isinstance(self.method, str):
            return self.method
        if self.method == "grid":
            return Grid(most_points=self.max_evaluations) if self.max_evaluations else Grid()
        return {"mica": MICA, "ica": ICA, "es": ES}[self.method]()

    def start_budget(self) -> Budget:
        return Budget(self.max_evaluations, self.time_limit, self.stop)
