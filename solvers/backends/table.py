"""The one table of backends, and of what each accepts."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

from stackelberg.solvers.problem.program import Program

# What a program may hold beyond linear rows over continuous variables.
_HOLDS: dict[str, Callable[[Program], Any]] = {
    "integers": lambda program: (program.integer & program.own).any(),
    "pairs": lambda program: program.pairs,
    "indicators": lambda program: program.indicators,
    "quadratic objective": lambda program: program.properties.degrees[0] > 1,
    "nonlinear": lambda program: (
        (program.properties.degrees[1:] > 1).any() or not (program.properties.linear or program.properties.quadratic)
    ),
    "any function": lambda program: not (program.properties.linear or program.properties.factorable),
}


class Backend(NamedTuple):
    """It `takes` these kinds of program. If it `proves`, its optima are global and come with a bound."""

    session: str
    proves: bool
    takes: tuple[str, ...]

    def accepts(self, program: Program) -> bool:
        return not any(holds(program) for kind, holds in _HOLDS.items() if kind not in self.takes)

    def open(self, program: Program, **options: Any) -> Any:
        """The solver's library is loaded only now. It gives a `Session`, whose `solve` may take further hints."""
        module, _, name = self.session.rpartition(".")
        return getattr(import_module(f"{__package__}.{module}"), name)(program, **options)


HIGHS = Backend("highs.Highs", True, ("integers",))
PAIR_BRANCHING = Backend("pairs.PairBranching", True, ("integers", "pairs"))
SCIP = Backend("scip.session.Scip", True, ("integers", "pairs", "indicators", "quadratic objective", "nonlinear"))
INTERVALS = Backend("intervals.session.Intervals", True, ("quadratic objective", "nonlinear"))
ACTIVE_SET = Backend("active_set.ActiveSet", False, ("quadratic objective",))
BARRIER = Backend("barrier.Barrier", False, ("quadratic objective", "nonlinear"))
IPOPT = Backend("ipopt.Ipopt", False, ("quadratic objective", "nonlinear", "any function"))
# What a named solver takes of these is learnt by trial.
PYOMO = Backend("through_pyomo.PyomoSession", False, ("integers", "quadratic objective", "nonlinear", "any function"))
PYOMO_TREE = Backend("through_pyomo.PyomoTree", True, ("integers", "pairs", "quadratic objective", "nonlinear"))
BACKENDS = {
    "highs": HIGHS, "highs with pairs": PAIR_BRANCHING, "scip": SCIP, "active set": ACTIVE_SET, "ipopt": IPOPT,
    "barrier": BARRIER, "intervals": INTERVALS,
    "pyomo": PYOMO, "pyomo tree": PYOMO_TREE,
}  # fmt: skip
