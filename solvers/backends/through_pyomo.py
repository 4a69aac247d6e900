"""A program in a named solver: for a point, or for a bound."""

import math
from dataclasses import replace
from time import perf_counter

import numpy as np
import pyomo.environ as pyo

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.models.forms import is_linear, number, plus
from stackelberg.solvers.problem.program import Program
from stackelberg.solvers.problem.ranges import Bounds
from stackelberg.solvers.problem.writing import as_model

from .external import NamedSolver
from .outcome import UNLIMITED, Limits, Outcome

# Such a solver cannot pause, and counts its nodes otherwise. So a limit on nodes becomes one on time.
_SECONDS_A_NODE, _NEARLY_ALL = 0.01, 0.8
_ROOM, _FINEST_GAP, _LARGEST = 1e-6, 1e-7, 1e15


class PyomoSession:
    def __init__(self, program: Program, solver: NamedSolver) -> None:
        self._program, self._solver = program, solver

    def solve(self, point: Array, limits: Limits = UNLIMITED) -> Outcome:
        model = as_model(self._program.at(point), point[self._program.own])
        with clock.at_most(limits.seconds):
            found = self._solver.solve(model, list(model.v.values()))
        status = "failed" if found.status == "limited" else found.status
        return Outcome(status, found.points if status == "solved" else (), message=found.message)


class PyomoTree:
    """For a solver that finds global optima. Each solve begins afresh, and a refusal is raised.

    The pairs become SOS1 constraints, or else `products`.
    """

    def __init__(self, program: Program, solver: NamedSolver, products: bool = False) -> None:
        self._program, self._solver, self._products, self.nodes = program, solver, products, 0

    def solve(self, point: Array | None, limits: Limits = UNLIMITED, bounds: Bounds | None = None) -> Outcome:
        program = self._program.at(self._program.lower if point is None else point).expanded
        program = replace(program, lower=bounds[0], upper=bounds[1]) if bounds else program
        if abs(limits.ceiling) < _LARGEST and is_linear(program.objective):
            program = program.with_rows([plus(program.objective, number(limits.ceiling + _ROOM), -1)])
        started, share = perf_counter(), _SECONDS_A_NODE * limits.nodes
        limits = limits._replace(seconds=min(limits.seconds_left, share), gap=max(limits.gap, _FINEST_GAP))
        if (found := self._solved(program, limits)).message == "infeasibleOrUnbounded":
            found = self._solved(replace(program, objective={}), limits)
            found = Outcome("unbounded" if found.status == "solved" else found.status)
        self.nodes = limits.nodes if perf_counter() - started > _NEARLY_ALL * share else self.nodes + 1
        if found.status not in ("solved", "limited"):
            bound = math.inf if found.status == "infeasible" else -math.inf
            return Outcome(found.status, bound=bound, message=found.message)
        points = [each for each in found.points if np.isfinite(each).all()]
        bound = found.bound if abs(found.bound) < _LARGEST and found.message != "locallyOptimal" else -math.inf
        if bound == -math.inf and points and found.message == "optimal" and not self._solver.choice.options:
            # An AMPL-style solver reports no bound. Only an option could have let it stop short.
            bound = float(program.functions(points[0])[0])
        return Outcome("solved" if found.status == "solved" else "stopped", points, bound)

    def _solved(self, program: Program, limits: Limits) -> Outcome:
        model = as_model(program, np.zeros(program.size).clip(*program.bounds))
        if self._products:
            model.pairs = pyo.Constraint(program.pairs, rule=lambda m, i, j: m.v[i] * m.v[j] == 0)
        elif program.pairs:
            model.pairs = pyo.SOSConstraint(program.pairs, rule=lambda m, i, j: [m.v[i], m.v[j]], sos=1)
        # Without an integer, Pyomo would report the value of Gurobi's or CPLEX's best point as their bound.
        model.whole = pyo.Var(within=pyo.Binary)
        model.rows.add(model.whole >= 0)
        found = self._solver.solve(model, list(model.v.values()), limits)
        remedy = "Leave out the proof solver, so that SCIP takes it."
        if error := self._solver.refusal(found, "the single-level problem", remedy):
            raise error
        return found
