"""Run SCIP, pause it, and read what it has found."""

import math
import weakref
from collections.abc import Sequence
from functools import cache
from time import perf_counter

import numpy as np
import pyscipopt as scip

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.base.log import new_log
from stackelberg.models.forms import is_linear
from stackelberg.solvers.backends.interrupts import Interrupts
from stackelberg.solvers.backends.lazy import LazyConstraint
from stackelberg.solvers.backends.outcome import UNLIMITED, Limits, Outcome, Status, refused_options
from stackelberg.solvers.errors import OptionError
from stackelberg.solvers.problem.program import Program
from stackelberg.solvers.solver_choice import SolverChoice

from .callbacks import NEEDED_SETTINGS, Handler
from .expressions import LARGEST
from .guards import LostRays, set_parameters, without_error_traces
from .stating import stated

_SOLVED, _RAY, _HINT_SPACING = scip.SCIP_LPSOLSTAT.OPTIMAL, scip.SCIP_LPSOLSTAT.UNBOUNDEDRAY, 1.5
_ROOM, _ROOM_IN_STEPS, _NO_TARGET, _FIRST_NODES, _ASKING_SECONDS = 1e-6, 1e-2, 1e99, 200, 0.005
_STATUS: dict[str, Status] = {"infeasible": "infeasible", "unbounded": "unbounded", "inforunbd": "unbounded"}
_STATUS |= dict.fromkeys(("optimal", "gaplimit", "duallimit"), "solved")
_STATUS |= dict.fromkeys(("timelimit", "totalnodelimit", "userinterrupt"), "stopped")
_STATUS |= {f"{kind}limit": "limited" for kind in ("node", "stallnode", "mem", "sol", "bestsol", "restart", "primal")}
# Without the steps that have most often given a false bound.
ANOTHER_PATH = {"constraints/nonlinear/propfreq": -1, "constraints/components/maxprerounds": 0}
# The search for symmetries can crash on a problem that has not been presolved.
NO_PRESOLVE = {"presolving/maxrounds": 0, "presolving/maxrestarts": 0, "misc/usesymmetry": 0}
# A setting without a slash is SCIP's emphasis on a whole kind of work.
_EMPHASES = {"presolving": "setPresolve", "separating": "setSeparating", "heuristics": "setHeuristics"}
_OFF, _FAST = scip.SCIP_PARAMSETTING.OFF, scip.SCIP_PARAMSETTING.FAST
_WITH_CALLBACKS = {"separating": _FAST, "heuristics": _FAST}
# For a linear relaxation that stays weak until it has been branched on, so that many cheap nodes do best.
SPARSE_TREE = {
    **_WITH_CALLBACKS, "presolving": _FAST, "misc/improvingsols": True, "separating/maxrounds": 1,
    "separating/maxroundsroot": 15, "constraints/linear/rangedrowpropagation": False,
}  # fmt: skip
# Presolving dense rows takes longer than the whole search, and their cuts are weak.
_PLAIN_TREE = SPARSE_TREE | NO_PRESOLVE | {"presolving": _OFF, "separating": _OFF, "heuristics": _OFF}
DENSE_TREE = _PLAIN_TREE | {"branching/pscost/priority": 10**5}
# Tangents close in on a sum of squares, whatever the bounds. These two steps would take most of the time.
CONVEX_TREE = {"propagating/obbt/freq": -1, "heuristics/undercover/freq": -1}
# Where only the callbacks' cuts give a bound.
CUTTING_TREE = _PLAIN_TREE | {"conflict/enable": False, "separating/maxrounds": 3, "separating/maxroundsroot": -1}


class Scip:
    """Another solve at the same parameters goes on with the same tree."""

    def __init__(self, program: Program, seed: int = 0, lazy: Sequence[LazyConstraint] = (), **options: int) -> None:
        self._program, self._lazy, self._at, self.nodes = program, lazy, list[bytes](), 0
        self._options = {"randomization/randomseedshift": seed % 2**31} | (_WITH_CALLBACKS if lazy else {}) | options

    def _state(self, program: Program) -> None:
        self._model, self._variables, self._is_faithful = model, variables, _ = stated(program)
        self._ceiling, self._next_hint, self._hints, self._rays = math.inf, 0.0, list[Array](), LostRays()
        self._interrupts, self._target, self._room = Interrupts(), _NO_TARGET, _ROOM
        for key in _EMPHASES.keys() & self._options.keys():
            getattr(model, _EMPHASES[key])(self._options[key])
        self._handlers = [Handler(model, variables, c, self._interrupts, f"lazy{k}") for k, c in enumerate(self._lazy)]
        set_parameters(model, {key: value for key, value in self._options.items() if key not in _EMPHASES})
        # SCIP rescales an objective of integers to whole steps, and its tolerance then applies to those.
        steps = {term: abs(c) for term, c in program.objective.items() if term != ()}
        if steps and is_linear(steps) and all(program.integer[term] for term in steps):  # type: ignore[index]
            self._room = max(_ROOM, _ROOM_IN_STEPS * min(steps.values()))
        # The model must not hold on to this object, or neither is freed until a collection.
        me, events = weakref.proxy(self), [scip.SCIP_EVENTTYPE.NODESOLVED, scip.SCIP_EVENTTYPE.LPSOLVED]
        model.attachEventHandlerCallback(lambda _, event: me._guarded_watch(event.getType()), events)

    def solve(self, point: Array | None = None, limits: Limits = UNLIMITED) -> Outcome:
        """Some point must be known to lie below a `ceiling`, or else "unbounded" may mean infeasible."""
        point = self._program.lower if point is None else point
        if self._at != (at := [point[~self._program.own].tobytes()]):
            self._state(self._program.at(point))
            self._at = at
        if not self._is_faithful:
            return Outcome("failed")
        model = self._model
        spent = model.getSolvingTime() if model.getStage() != scip.SCIP_STAGE.PROBLEM else 0
        self._target = limits.target if abs(limits.target) < LARGEST else self._target
        self._should_stop, self._next_asking = limits.should_stop, 0.0
        model.setParams({"limits/time": min(spent + limits.seconds_left, 1e20), "limits/totalnodes": limits.nodes})
        model.setParam("limits/dual", self._target)
        # SCIP must be able to tell the ceiling from the known point.
        if -LARGEST < (ceiling := limits.ceiling + self._room) < min(self._ceiling, LARGEST):
            self._ceiling = ceiling
            model.setObjlimit(ceiling)
        model.setParams(limits.options)
        model.hideOutput(not limits.log)
        with self._interrupts.held(), without_error_traces(), limits.log.capturing():
            try:
                model.optimize()
                self.nodes = int(model.getNTotalNodes())
                if model.getStatus() == "inforunbd" and self._ceiling == math.inf:
                    return self._without_objective()
            except Exception:  # PySCIPOpt raises a bare Exception when SCIP's arithmetic breaks down.
                return Outcome("failed")
        if self._rays.is_stuck or (status := _STATUS.get(model.getStatus(), "failed")) == "failed":
            return Outcome("failed")
        points = [np.array([found[v] for v in self._variables]) for found in model.getSols()[:3]]
        bound, hints, self._hints = self._bound(status), self._hints, []
        if (far := self._rays.lost(paused=status in ("stopped", "limited"))) is not None:
            return Outcome("unbounded", [far, *points])
        if any(handler.is_lost for handler in self._handlers):
            return Outcome("unbounded", points)
        return Outcome(status, points, bound, hints=hints)

    def _without_objective(self) -> Outcome:
        """This tells an infeasible problem from an unbounded one."""
        self._model.freeTransform()
        self._model.setObjective(0)
        self._model.optimize()
        self._at, status = [], _STATUS.get(self._model.getStatus(), "failed")
        bound = math.inf if status == "infeasible" else -math.inf
        return Outcome("unbounded" if status == "solved" else status, bound=bound)

    def _bound(self, status: Status = "stopped") -> float:
        bound = self._model.getDualbound()
        return math.inf if status == "infeasible" else bound if abs(bound) < LARGEST else -math.inf

    def _guarded_watch(self, event: int) -> None:
        if self._interrupts.guarded(lambda: self._must_stop(event), True) or self._interrupts:
            self._model.interruptSolve()

    def _must_stop(self, event: int) -> bool:
        model, rays, should_stop = self._model, self._rays, self._should_stop
        status = model.getLPSolstat() if event == scip.SCIP_EVENTTYPE.LPSOLVED else None
        if status == _SOLVED and (nodes := model.getNTotalNodes()) >= self._next_hint:
            self._next_hint = nodes * _HINT_SPACING + 1
            self._hints.append(self._present())
        if status == _RAY or rays.pending:
            settled = event != scip.SCIP_EVENTTYPE.NODEFEASIBLE
            rays.note(model.getCurrentNode().getNumber(), self._present() if status == _RAY else None, settled)
            # A stop at the target in the middle of such a node would look like its loss.
            model.setParam("limits/dual", _NO_TARGET if rays.pending else self._target)
        # Where nodes are cheap, asking at each would take a good part of their time.
        if is_due := bool(should_stop and perf_counter() >= self._next_asking):
            self._next_asking = perf_counter() + _ASKING_SECONDS
        return bool(is_due and should_stop and should_stop(self._bound())) or rays.point is not None or rays.is_stuck

    def _present(self) -> Array:
        return np.array([self._model.getSolVal(None, variable) for variable in self._variables])


def in_stages(program: Program, limits: Limits, seed: int = 0) -> Outcome:
    """One solve, which never takes all the time that is left, and gives up if its first nodes bring no bound."""
    session = Scip(program, seed)
    with clock.at_most(min(limits.seconds, clock.seconds_left() / 2)):
        found = session.solve(limits=limits._replace(nodes=min(limits.nodes, _FIRST_NODES)))
        goes_on = found.status == "stopped" and found.bound > -math.inf and limits.nodes > _FIRST_NODES
        return session.solve(limits=limits) if goes_on else found


@cache
def version() -> str:
    model = scip.Model()
    return f"{model.getMajorVersion()}.{model.getMinorVersion()}.{model.getTechVersion()}"


def check_options(choice: SolverChoice) -> None:
    model = scip.Model()
    for key, value in choice.options.items():
        if NEEDED_SETTINGS.get(key, value) != value:
            raise OptionError(f"A proof needs SCIP's '{key}' to be {NEEDED_SETTINGS[key]!r}. Leave that option out.")
        with new_log() as log:
            try:
                with log.capturing():
                    model.setParam(key, value)
            except Exception as error:  # The kind depends on the parameter's type.
                words = [line.partition("ERROR:")[2] for line in log.unread().splitlines()[:1]]
                raise refused_options(choice, " ".join([f"{key}:", *words, str(error).strip("'")])) from None
