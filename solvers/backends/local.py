"""A local solve by the quickest backend that manages it."""

from functools import cached_property

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.solvers.problem.matrices import is_small
from stackelberg.solvers.problem.program import Program

from .outcome import Options, Session, Status
from .table import ACTIVE_SET, BARRIER, IPOPT

# After this many more failures than successes, the quick method is no longer tried.
_PATIENCE = 3


class LocalSolver:
    """The `options` are Ipopt's. A program that is not convex goes straight to it, since it can leave a saddle.

    So does any where Ipopt `is_named`. `ending` is its word for how its latest solve ended.
    """

    def __init__(self, program: Program, options: Options, is_named: bool = False) -> None:
        self._program, self._options = program, options
        self._quick = ACTIVE_SET if is_small(len(program.rows), int(program.own.sum())) else BARRIER
        is_smooth = program.properties.convex and program.properties.plain
        self._credit = _PATIENCE * (not is_named and is_smooth and self._quick.accepts(program))
        self.ending: str | None = None

    def solve(self, point: Array) -> tuple[Array, Status]:
        if self._credit:
            found = self._session.solve(point)
            self._credit += 1 if found.points else -1
            if found.points:
                return found.points[0], found.status
        self.ending = (found := self._ipopt.solve(point)).message
        clock.check()
        return found.points[0], found.status

    @cached_property
    def _session(self) -> Session:
        return self._quick.open(self._program)

    @cached_property
    def _ipopt(self) -> Session:
        return IPOPT.open(self._program, options=self._options)
