"""The one catalogue of the solvers that can answer for a follower, and of what each can do."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

IN_PROCESS = "ipopt"


@dataclass(frozen=True)
class Solver:
    """`integers`, `nonlinear` and `proves` say whether it takes such variables and terms, and finds global optima.

    None means not known. A solver that is here is tried instead, as far as a trial can tell.
    """

    name: str
    remedy: str
    integers: bool | None = None
    nonlinear: bool | None = None
    proves: bool | None = None
    options: Mapping[str, float] = field(default_factory=dict)


# Default tolerances leave errors of 1e-5 in the leader's profit, which is first-order in the reply.
_INTERIOR_POINT = {"tol": 1e-10, "bound_relax_factor": 0}
_FROM_IDAES = "Put its executable on the PATH, or run 'idaes get-extensions'."

SOLVERS = {
    solver.name: solver
    for solver in (
        Solver(IN_PROCESS, "It comes with the casadi package.",
               integers=False, nonlinear=True, proves=False, options=_INTERIOR_POINT),
        Solver("idaes", "Run 'pip install idaes-pse', then 'idaes get-extensions'.",
               integers=False, nonlinear=True, proves=False, options=_INTERIOR_POINT),
        Solver("pounce", "Run 'pip install pyomo-pounce'.",
               integers=False, nonlinear=True, proves=False, options=_INTERIOR_POINT),
        Solver("highs", "It comes with the highspy package.",
               integers=True, nonlinear=False, proves=True, options={"mip_rel_gap": 1e-9, "mip_abs_gap": 1e-12}),
        Solver("scip", "Put SCIP's executable on the PATH.", integers=True, nonlinear=True, proves=True),
        Solver("bonmin", _FROM_IDAES, integers=True, nonlinear=True, proves=False),
        Solver("couenne", _FROM_IDAES, integers=True, nonlinear=True, proves=True),
        Solver("cbc", _FROM_IDAES, integers=True, nonlinear=False, proves=True),
        Solver("knitroampl", "Put Knitro's AMPL executable on the PATH.", integers=True, nonlinear=True, proves=False),
        Solver("conopt", "Put CONOPT's AMPL executable on the PATH.", integers=False, nonlinear=True, proves=False),
    )
}  # fmt: skip


def solver_named(name: str) -> Solver:
    """The row for a name, for a Pyomo interface such as appsi_highs, or for the path of an executable."""
    stem = Path(name).stem
    unknown = Solver(name, "Give the name of a Pyomo solver or the path of an AMPL-style executable.")
    return next((solver for known, solver in SOLVERS.items() if stem.endswith(known)), unknown)
