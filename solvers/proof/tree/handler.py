"""What SCIP calls in its tree. To accept a point never spoils the bound, so that is what a doubt leads to."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pyscipopt as scip

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.solvers.symbolic.scip import Scip

RESULT = scip.SCIP_RESULT
# These would take the constraints that SCIP can see for all that there are.
_SETTINGS = {
    "misc/allowstrongdualreds": False,
    "misc/usesymmetry": 0,
    "constraints/components/maxprerounds": 0,
    "constraints/components/propfreq": -1,
    "presolving/donotaggr": True,
    "presolving/donotmultaggr": True,
    "presolving/maxrestarts": 0,
    "estimation/restarts/restartpolicy": "n",
}


class Handler(scip.Conshdlr):
    """A follower's optimality, as a constraint on the `size` first variables.

    `added` are further variables, and `seconds_left` times its solves, which a pause of the tree must not cut short.
    """

    def __init__(self, tree: Scip, size: int, seconds_left: Callable[[], float]) -> None:
        self.variables, self.added = tree.variables[:size], list[Any]()
        self._seconds_left, self._failures = seconds_left, tree.failures
        self._offers, self._solution = _Offers(), None
        tree.native.setSeparating(scip.SCIP_PARAMSETTING.FAST)
        tree.native.setHeuristics(scip.SCIP_PARAMSETTING.FAST)
        tree.native.setParams(_SETTINGS)

    def include(self, tree: Scip, name: str, **frequencies: int) -> None:
        tree.native.includeConshdlr(
            self, name, "the follower's reply is its best", chckpriority=-(10**7), **frequencies
        )
        timing = scip.SCIP_HEURTIMING.BEFORENODE | scip.SCIP_HEURTIMING.DURINGLPLOOP
        tree.native.includeHeur(self._offers, name, "true replies", "y", timingmask=timing)
        tree.native.addPyCons(tree.native.createCons(self, name))

    @abstractmethod
    def accepts(self, point: Array) -> bool: ...

    @abstractmethod
    def enforce(self, point: Array) -> int: ...

    def completed(self, point: Array) -> Array:
        """The values of the `added` variables."""
        return np.zeros(0)

    def offer(self, point: Array) -> None:
        """The latest point, with a true reply in place of its own."""
        others = [(variable, self.model.getSolVal(self._solution, variable)) for variable in self.model.getVars()]
        values = zip((*self.variables, *self.added), (*point, *self.completed(point)), strict=True)
        self._offers.waiting.append([*others, *values])

    def point(self, solution: Any = None) -> Array:
        """Of a solution, or else of the node."""
        self._solution, value = solution, self.model.getSolVal
        return np.array([value(solution, variable) for variable in self.variables])

    def guarded(self, work: Callable[[], int], otherwise: int) -> dict[str, int]:
        """An exception cannot pass through SCIP, so it waits until SCIP has stopped."""
        try:
            with clock.running(self._seconds_left):
                return {"result": work()}
        except BaseException as error:
            self._failures.append(error)
            self.model.interruptSolve()
            return {"result": otherwise}

    def conscheck(self, constraints: Any, solution: Any, *flags: Any) -> dict[str, int]:
        return self.guarded(
            lambda: RESULT.FEASIBLE if self.accepts(self.point(solution)) else RESULT.INFEASIBLE, RESULT.INFEASIBLE
        )

    def consenfolp(self, *_: Any) -> dict[str, int]:
        return self.guarded(lambda: self.enforce(self.point()), RESULT.FEASIBLE)

    consenfops = consenfolp

    def conslock(self, constraint: Any, kind: Any, positive: int, negative: int) -> None:
        for variable in (*self.variables, *self.added):
            self.model.addVarLocksType(variable, kind, positive + negative, positive + negative)


class _Offers(scip.Heur):
    """Points wait here until SCIP is between two steps, where a new best one can safely prune its tree."""

    def __init__(self) -> None:
        self.waiting = list[list[tuple[Any, float]]]()

    def heurexec(self, *_: Any) -> dict[str, int]:
        found = False
        while self.waiting:
            solution = self.model.createOrigSol(self)
            for variable, value in self.waiting.pop():
                solution[variable] = value
            found |= self.model.trySol(solution, printreason=False)
        return {"result": RESULT.FOUNDSOL if found else RESULT.DIDNOTFIND}
