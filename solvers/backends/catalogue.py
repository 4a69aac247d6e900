"""The one catalogue of the solvers that a user can name, and of what each can do."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

IN_PROCESS = "ipopt"


class Keys(NamedTuple):
    """What a solver calls its options for a time limit, the most threads and an absolute gap."""

    seconds: str | None = None
    threads: str | None = None
    gap: str | None = None


@dataclass(frozen=True)
class Solver:
    """`integers`, `nonlinear` and `proves` say whether it takes such variables and terms, and finds global optima.

    None means not known. A solver that is here is tried instead, as far as a trial can tell.

    interface: Pyomo's name for the way to its Python package, and `general` for that which takes any function.
    """

    name: str
    remedy: str
    integers: bool | None = None
    nonlinear: bool | None = None
    proves: bool | None = None
    options: Mapping[str, float] = field(default_factory=dict)
    keys: Keys = Keys()  # noqa: RUF009  (a tuple)
    interface: str | None = None
    general: str | None = None


# Default tolerances leave errors of 1e-5 in the leader's profit, which is first-order in the reply.
_INTERIOR_POINT = {"tol": 1e-10, "bound_relax_factor": 0}
_FROM_IDAES = "Put its executable on the PATH, or run 'idaes get-extensions'."
_GUROBI = {"MIPGap": 1e-9, "FeasibilityTol": 1e-8, "IntFeasTol": 1e-8, "OptimalityTol": 1e-8}
# Without the last, CPLEX refuses a quadratic objective that is not convex.
_CPLEX = {
    "mip_tolerances_mipgap": 1e-9,
    "mip_tolerances_integrality": 1e-8,
    "simplex_tolerances_feasibility": 1e-8,
    "optimalitytarget": 3,
}
# Without the last, Xpress may settle for a local optimum.
_XPRESS = {
    "miprelstop": 1e-9,
    "miprelcutoff": 0.0,
    "mipaddcutoff": 0.0,
    "miptol": 1e-8,
    "feastol": 1e-8,
    "nlpsolver": 2,
}

SOLVERS = {
    solver.name: solver
    for solver in (
        Solver(IN_PROCESS, "Install one with 'conda install -c conda-forge ipopt', or name ipopt for the built-in one.",
               integers=False, nonlinear=True, proves=False, options=_INTERIOR_POINT),
        Solver("idaes", "Run 'pip install idaes-pse', then 'idaes get-extensions'.",
               integers=False, nonlinear=True, proves=False, options=_INTERIOR_POINT),
        Solver("pounce", "Install pyomo-pounce and pounce-solver with pip, both in the same version.",
               integers=False, nonlinear=True, proves=False, options=_INTERIOR_POINT),
        Solver("highs", "It comes with the highspy package.",
               integers=True, nonlinear=False, proves=True, options={"mip_rel_gap": 1e-9, "mip_abs_gap": 1e-12},
               keys=Keys("time_limit", "threads", "mip_abs_gap")),
        Solver("scip", "Put SCIP's executable on the PATH. Proofs use the built-in one.",
               integers=True, nonlinear=True, proves=True, keys=Keys("limits/time", None, "limits/absgap")),
        Solver("gurobi", "Run 'pip install gurobipy'.", integers=True, nonlinear=True, proves=True, options=_GUROBI,
               keys=Keys("TimeLimit", "Threads", "MIPGapAbs"), interface="gurobi_direct",
               general="gurobi_direct_minlp"),
        Solver("cplex", "Run 'pip install cplex'.", integers=True, nonlinear=False, proves=True, options=_CPLEX,
               keys=Keys("timelimit", "threads", "mip_tolerances_absmipgap"), interface="cplex_direct"),
        Solver("xpress", "Run 'pip install xpress'.", integers=True, nonlinear=False, proves=True, options=_XPRESS,
               keys=Keys("timelimit", "threads", "mipabsstop"), interface="xpress_direct"),
        Solver("bonmin", _FROM_IDAES, integers=True, nonlinear=True, proves=False),
        Solver("couenne", _FROM_IDAES, integers=True, nonlinear=True, proves=True),
        Solver("cbc", _FROM_IDAES, integers=True, nonlinear=False, proves=True, keys=Keys(None, "threads", None)),
        Solver("baron", "Put BARON's executable on the PATH.", integers=True, nonlinear=True, proves=True),
        Solver("knitroampl", "Put Knitro's AMPL executable on the PATH.", integers=True, nonlinear=True, proves=False),
        Solver("conopt", "Put CONOPT's AMPL executable on the PATH.", integers=False, nonlinear=True, proves=False),
    )
}  # fmt: skip


def solver_named(name: str) -> Solver:
    """The row for a name, for a Pyomo interface such as appsi_highs, or for the path of an executable."""
    stem = re.sub(r"_?(direct|persistent).*", "", Path(name).stem.lower())
    unknown = Solver(name, "Give the name of a Pyomo solver or the path of an AMPL-style executable.")
    return next((solver for known, solver in SOLVERS.items() if stem.endswith(known)), unknown)
