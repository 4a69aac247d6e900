"""Learn what a named solver can do, and whether it takes its options, from tiny problems with known answers."""

import math
import re
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from stackelberg.base import clock
from stackelberg.base.log import new_log
from stackelberg.base.messages import shown
from stackelberg.solvers.errors import SolverUnavailableError
from stackelberg.solvers.solver_choice import SolverChoice

from .external import NamedSolver
from .outcome import Limits, refused_options

_MOST_SECONDS = 60.0
# Some solvers only print a complaint about an option, and go on without it.
_COMPLAINT = re.compile(r"error|unknown|invalid|no match|unrecogni[sz]ed|not a valid|ignor", re.IGNORECASE)
# Each trial that has been passed, with the solver's version.
_passed: dict[tuple[Any, ...], str | None] = {}


def working_solver(choice: SolverChoice) -> NamedSolver:
    solver = NamedSolver(choice)
    if choice.options:
        _try_options(solver)
    elif error := failure(solver, linear):
        raise _broken(choice, error)
    return solver


def version_of(choice: SolverChoice) -> str | None:
    return _passed[*working_solver(choice).identity, linear.__name__]


def failure(solver: NamedSolver, trial: Callable[[Any], list[float]]) -> str | None:
    """What went wrong, if the solver does not find the trial's answer with its default options."""
    solver = solver.without_options()
    if (key := (*solver.identity, trial.__name__)) in _passed:
        return None
    m = pyo.ConcreteModel()
    answer = trial(m)
    with clock.at_most(_MOST_SECONDS):
        call = solver.solve(m, list(m.v.values()))
    clock.check()
    if call.status != "solved":
        return f"no answer within {_MOST_SECONDS:.0f} s" if call.status == "stopped" else call.message
    found = call.points[0].tolist()
    if not all(math.isclose(a, b, abs_tol=1e-3) for a, b in zip(found, answer, strict=True)):
        return f"it answered {[round(value, 4) for value in found]} for {answer}"
    _passed[key] = solver.version
    return None


def _try_options(solver: NamedSolver) -> None:
    """An option may well keep the solver from the answer, as a limit on its iterations does."""
    if (key := (*solver.identity, linear.__name__)) in _passed:
        return
    linear(m := pyo.ConcreteModel())
    with new_log() as log, clock.at_most(_MOST_SECONDS):
        call, lines = solver.solve(m, list(m.v.values()), Limits(log=log)), log.unread().splitlines()
    clock.check()
    names = re.compile("|".join(map(re.escape, solver.choice.options)), re.IGNORECASE)
    complaints = [
        " ".join(line.split()) for line in lines if names.search(line) and _COMPLAINT.search(names.sub("", line))
    ]
    if call.status == "failed" or complaints:
        if not complaints and (error := failure(solver, linear)):
            raise _broken(solver.choice, error)
        raise refused_options(solver.choice, " ".join(complaints) or str(call.message))
    _passed[key] = solver.version


def _broken(choice: SolverChoice, error: str) -> SolverUnavailableError:
    return SolverUnavailableError(
        f"The solver {shown(choice.name)} is there, but failed on a problem with two variables: {error}. "
        "Mend its installation, or name another solver."
    )


def linear(m: Any) -> list[float]:
    m.v = pyo.Var([0, 1], bounds=(0, 9), initialize=0)
    m.first = pyo.Constraint(expr=m.v[0] + m.v[1] <= 4)
    m.second = pyo.Constraint(expr=m.v[0] - m.v[1] <= 1)
    m.cost = pyo.Objective(expr=-3 * m.v[0] - 2 * m.v[1])
    return [2.5, 1.5]


def integer(m: Any) -> list[float]:
    """The relaxation is (1, 0.4, 0), which no rounding turns into the answer."""
    m.v = pyo.Var([0, 1, 2], within=pyo.Binary, initialize=0)
    m.fits = pyo.Constraint(expr=8 * m.v[0] + 5 * m.v[1] + 5 * m.v[2] <= 10)
    m.cost = pyo.Objective(expr=-17 * m.v[0] - 10 * m.v[1] - 9 * m.v[2])
    return [0, 1, 1]


def nonlinear(m: Any) -> list[float]:
    m.v = pyo.Var([0], bounds=(0.5, 9), initialize=1)
    m.cost = pyo.Objective(expr=m.v[0] - 3 * pyo.log(m.v[0]))
    return [3]


def ordered(m: Any) -> list[float]:
    """Without the SOS1 constraint, both would be at their upper bounds."""
    integer(m)
    m.fits.set_value(m.v[0] + m.v[1] + m.v[2] <= 3)
    m.one = pyo.SOSConstraint(rule=lambda m: [m.v[1], m.v[2]], sos=1)
    return [1, 1, 0]
