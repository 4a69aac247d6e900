"""Learn what a named solver can do by giving it tiny problems with known answers."""

import math
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from stackelberg.base import clock
from stackelberg.base.messages import shown
from stackelberg.solvers.errors import SolverUnavailableError

from .external import NamedSolver

_MOST_SECONDS = 60.0
_passed: set[tuple[Any, ...]] = set()


def working_solver(name: str) -> NamedSolver:
    solver = NamedSolver(name)
    if error := failure(solver, linear):
        raise SolverUnavailableError(
            f"The solver {shown(name)} is there, but failed on a problem with two variables: {error}. "
            "Mend its installation, or name another solver."
        )
    return solver


def failure(solver: NamedSolver, trial: Callable[[Any], list[float]]) -> str | None:
    """What went wrong, if the solver does not find the trial's answer. A pass is remembered."""
    if (key := (*solver.identity, trial.__name__)) in _passed:
        return None
    m = pyo.ConcreteModel()
    answer = trial(m)
    with clock.at_most(_MOST_SECONDS):
        call = solver.solve(m, list(m.v.values()))
    clock.check()
    if not call.points:
        return f"no answer within {_MOST_SECONDS:.0f} s" if call.status == "stopped" else call.message
    found = call.points[0].tolist()
    if not all(math.isclose(a, b, abs_tol=1e-3) for a, b in zip(found, answer, strict=True)):
        return f"it answered {[round(value, 4) for value in found]} for {answer}"
    _passed.add(key)
    return None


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
