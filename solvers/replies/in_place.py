"""A named solver's replies: the decisions are changed in the user's own model, and the follower's block is solved."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.modeling import unique_component_name

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.base.log import NO_LOG, Log
from stackelberg.models.forms import constant_of
from stackelberg.solvers.backends.outcome import Limits, Status
from stackelberg.solvers.backends.trials import working_solver
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.problem.sizes import SizedRows
from stackelberg.solvers.problem.source import Source, assign, restored
from stackelberg.solvers.problem.writing import written
from stackelberg.solvers.solver_choice import SolverChoice

# A value this near a whole number is one. Any other shows that the solver relaxed it.
_WHOLE = 1e-4
# A solver's tolerances are absolute, and it drops tiny numbers. So a row in units beyond these gets a stand-in.
_SMALL, _LARGE = 1e-3, 1e6


class InPlaceEngine:
    def __init__(self, problem: Problem, source: Source, k: int, solver: SolverChoice) -> None:
        self._player, self._stated = player, stated = problem.followers[k], source.players[k + 1]
        self._solver, self.is_global = working_solver(solver), bool(player.integer.any())
        if player.program.properties.degrees.max() > 2:
            self._solver = self._solver.general()
        self._variables = [source.variables[j] for j in player.columns]
        self._given = [v for v, own in zip(self._variables, player.program.own, strict=True) if not own]
        self.last_error: str | None = None
        self._source, self._places = source, (player.columns[player.program.own], player.columns[~player.program.own])
        count = len(stated.forms)
        units = SizedRows(stated.forms, np.zeros(count, bool), np.zeros(count), problem.integer).units.tolist()
        self._units = ComponentMap(
            (relation.owner, unit)
            for relation, form, unit in zip(stated.relations, stated.forms, units, strict=True)
            if constant_of(form) is None and not (relation.owner.is_variable_type() or _SMALL <= unit <= _LARGE)
        )

    def solve(self, given: Array, start: Array, warm: bool = False, log: Log = NO_LOG) -> tuple[Array, Status]:
        level, integer = self._stated.level, self._player.integer
        with restored(self._variables), self._in_ordinary_units():
            assign(self._given, self._source.values(given, self._places[1]))
            assign(level.variables, self._source.values(np.where(integer, start.round(), start), self._places[0]))
            for decision in self._given:
                if decision.is_variable_type():
                    decision.fixed = True
            found = self._solver.solve(level.block, level.variables, Limits(log=log))
        clock.check()
        remedy = "Name another solver, or none."
        if error := self._solver.refusal(found, level.name.replace("The", "the", 1), remedy):
            raise error
        if found.status != "solved" or found.point is None:
            self.last_error = found.message
            return start, "failed" if found.status == "limited" else found.status
        if (np.abs(found.point - found.point.round()) > _WHOLE)[integer].any():
            self.last_error = "fractional values for integer variables"
            return start, "failed"
        return self._source.frame.inward(np.where(integer, found.point.round(), found.point), self._places[0]), "solved"

    def show(self, given: Array, start: Array, log: Log) -> None:
        self.solve(given, start, log=log)

    @contextmanager
    def _in_ordinary_units(self) -> Iterator[None]:
        """All is put back."""
        level, stand_ins, replaced = self._stated.level, pyo.Block(concrete=True), [*self._units]
        stand_ins.rows = pyo.ConstraintList()
        if self._player.goal.unit != 1 or self._stated.rest:
            origin, unit = (part[self._player.columns].tolist() for part in self._source.frame)
            framed = [(v - at) / step for v, at, step in zip(self._variables, origin, unit, strict=True)]
            stand_ins.cost = pyo.Objective(expr=written([self._player.program.objective], framed)[0])
            replaced.append(level.objective)
        for constraint, unit in self._units.items():
            sides = [None if side is None else side / unit for side in constraint.expr.args]
            stand_ins.rows.add(constraint.expr.create_node_with_local_data(tuple(sides)))
        with ExitStack() as undo:
            if replaced:
                level.block.add_component(unique_component_name(level.block, "restated"), stand_ins)
                undo.callback(level.block.del_component, stand_ins)
            for component in replaced:
                component.deactivate()
                undo.callback(component.activate)
            yield
