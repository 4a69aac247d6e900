"""A solver that the user has chosen, with its options."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from stackelberg.base.messages import shown

from .errors import OptionError

# A saved result gets passed around, so it does not hold these.
_SECRET = re.compile("secret|password|token|accessid", re.IGNORECASE)


@dataclass(frozen=True)
class SolverChoice:
    """`name` may be a path. Where the user has `given` a Pyomo solver object, the `options` include that one's.

    Unless it `is_named`, it is the default solver, for which only options were given.
    """

    name: str
    options: Mapping[str, Any] = field(default_factory=dict)
    given: Any = None
    threads: int | None = None
    is_named: bool = True

    def is_built_in(self, *names: str) -> bool:
        return self.given is None and self.name in names

    @property
    def recorded_options(self) -> dict[str, Any]:
        """As JSON can hold them."""
        return {key: "(withheld)" if _SECRET.search(key) else _recorded(value) for key, value in self.options.items()}


def choice_of(
    solver: Any, options: Any, threads: int | None, default: str, keys: tuple[str, str]
) -> SolverChoice | None:
    """None if nothing was chosen. The `keys` are the names of the two arguments."""
    if options is not None and not (isinstance(options, Mapping) and all(isinstance(k, str) and k for k in options)):
        raise OptionError(f"{keys[1]} is {shown(options)}. Give a dictionary from options' names to their values.")
    options = {key: _plain(value) for key, value in (options or {}).items()}
    if solver is None:
        return SolverChoice(default, options, threads=threads, is_named=False) if options else None
    if isinstance(solver, str | os.PathLike) and os.fspath(solver):
        return SolverChoice(os.fspath(solver), options, threads=threads)
    if type(solver).__name__ == "UnknownSolver":
        # Pyomo's stand-in for a solver that it could not make raises at any touch.
        return SolverChoice(str(solver._kwds.get("executable") or solver.name), options, threads=threads)
    if isinstance(solver, type) or not all(hasattr(solver, part) for part in ("solve", "options", "available")):
        raise OptionError(
            f"{keys[0]} is {shown(solver)}. Give a solver's name, the path of one, or an object from "
            "pyomo.environ.SolverFactory."
        )
    own = {key: _plain(value) for key, value in solver.options.items() if key != "solver" and value is not None}
    return SolverChoice(_name_of(solver), own | options, solver, threads)


def _name_of(solver: Any) -> str:
    """The path of its executable, if it has one."""
    if path := vars(solver).get("_user_executable"):
        return str(path)
    if (name := getattr(solver, "name", None)) == "asl":
        return str(solver.options.solver)
    inner = next((kind for kind in type(solver).__mro__ if not kind.__name__.startswith("Legacy")), type(solver))
    return str(name or inner.__name__).lower()


def _plain(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, Real):
        return os.fspath(value) if isinstance(value, os.PathLike) else value
    return int(value) if isinstance(value, Integral) else float(value)


def _recorded(value: Any) -> Any:
    return value if isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value)) else str(value)
