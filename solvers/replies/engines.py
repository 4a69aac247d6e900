"""One solve of one follower's problem, by whichever backend suits it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.base.log import NO_LOG, Log
from stackelberg.models.forms import Dependence, Form, depend_on, number, plus, size_of, variables_in
from stackelberg.solvers.backends.highs import PRECISE, Highs
from stackelberg.solvers.backends.local import LocalSolver
from stackelberg.solvers.backends.outcome import Accuracy, Limits, Outcome, Status
from stackelberg.solvers.backends.scip.session import in_stages
from stackelberg.solvers.backends.table import IPOPT
from stackelberg.solvers.problem.players import Player
from stackelberg.solvers.problem.program import Program
from stackelberg.solvers.solver_choice import SolverChoice

_COLD = {"acceptable_compl_inf_tol": 1e-11}
_WARM = _COLD | {
    "mu_strategy": "monotone", "mu_init": 1e-6, "bound_push": 1e-8, "bound_frac": 1e-8,
    "bound_mult_init_method": "mu-based", "max_iter": 80,
}  # fmt: skip
# Within bounds of this size, an unbounded follower shows which of its variables run off.
_FAR = 1e12
# As a multiple of the objective's finest term.
# As shares of a row's largest number: a miss that the check may see, and a margin that SCIP sees.
_MISSED, _TIGHTENING = 1e-11, 1e-6
_LARGE_COST = 1e5


class Engine(Protocol):
    """If it `is_global`, it ignores its start, and a reply needs no optimality conditions."""

    last_error: str | None
    is_global: bool

    def solve(self, given: Array, start: Array, warm: bool = False) -> tuple[Array, Status]:
        """`warm` asks the solver to stay close to its start, where it can be asked."""

    def show(self, given: Array, start: Array, log: Log) -> None:
        """A solve of its own, with the solver's log."""


class LocalEngine:
    """Where the model's author gives guesses, Ipopt first stays close to its start.

    Its usual opening moves push a start well inside the bounds, which can lose a good one.
    """

    last_error: str | None = None
    is_global = False

    def __init__(self, player: Player, chosen: SolverChoice | None = None) -> None:
        self._program, self._is_guessed, self._is_chosen = player.program, bool(player.guesses), bool(chosen)
        self._options = dict(chosen.options if chosen else {})
        self._warm, self._cold = (
            LocalSolver(player.program, ours | self._options | {"print_level": 0}, self._is_chosen)
            for ours in (_WARM, _COLD)
        )

    def solve(self, given: Array, start: Array, warm: bool = False) -> tuple[Array, Status]:
        for solver in [self._warm] * (warm or self._is_guessed) + [self._cold] * (not warm):
            y, status = solver.solve(self._program.joined(start, given))
            if status == "solved":
                break
        if self._is_chosen and status == "failed":
            self.last_error = solver.ending
        return y, status

    def show(self, given: Array, start: Array, log: Log) -> None:
        options = (_WARM if self._is_guessed else _COLD) | {"print_level": 5} | self._options
        with log.capturing():
            IPOPT.open(self._program, options=options).solve(self._program.joined(start, given))


class LinearEngine:
    """One HiGHS model answers every decision."""

    last_error: str | None = None
    is_global = True

    def __init__(self, player: Player) -> None:
        self._player = player

    def solve(self, given: Array, start: Array, warm: bool = False) -> tuple[Array, Status]:
        highs, lp = self._highs, self._highs.coefficients.at(self._player.lifted_point(start, given))
        if (status := (found := highs.model.solve(lp)).status) == "unbounded":
            found = highs.model.solve(lp._replace(lower=lp.lower.clip(-_FAR), upper=lp.upper.clip(max=_FAR)))
        clock.check()
        return start if found.point is None else found.point[: len(start)], status

    def show(self, given: Array, start: Array, log: Log) -> None:
        Highs(self._player.lifted.program).solve(self._player.lifted_point(start, given), Limits(log=log))

    @cached_property
    def _highs(self) -> Highs:
        """A decision at the edge of feasibility is there only to a solver's digits."""
        return Highs(self._player.lifted.program, PRECISE | {"primal_feasibility_tolerance": 3e-9})


class HeldIntegers:
    """A local solve of the continuous variables alone, to give them the digits that SCIP does not."""

    def __init__(self, player: Player, accuracy: Accuracy) -> None:
        self._player, self._accuracy, program = player, accuracy, player.program
        self._local = LocalSolver(replace(program, own=program.own & ~program.integer), _COLD)

    def polished(self, given: Array, y: Array) -> tuple[Array, float]:
        """With its value, which is infinite unless it is feasible."""
        player = self._player
        points = np.tile(np.where(player.integer, y.round() + 0.0, y).clip(player.lower, player.upper), (2, 1))
        if not player.integer.all():
            points[1, ~player.integer] = self._local.solve(player.program.joined(points[0], given))[0]
        values, violations = player.measure(points, given)
        values[violations > self._accuracy.feasible / 10] = np.inf
        # The second is the sharper, even where the other gains a little from missing a constraint.
        kept = int(values[1] <= values[0] + 1e-8 * (abs(values[0]) + 1))
        return points[kept], float(values[kept])


class IntegerEngine:
    """HiGHS if the follower is linear, and otherwise SCIP."""

    last_error: str | None = None
    is_global = True

    def __init__(self, player: Player, accuracy: Accuracy) -> None:
        self._player, self._accuracy, self._held = player, accuracy, HeldIntegers(player, accuracy)
        self._linear, self._searched = LinearEngine(player), lru_cache(1)(self._search)

    def solve(self, given: Array, start: Array, warm: bool = False) -> tuple[Array, Status]:
        """Where SCIP does not finish, the `start` may be the better reply."""
        if self._player.is_linear:
            y, status = self._linear.solve(given, start)
            holds = status == "solved" and self._player.measure_one(y, given)[1] <= self._accuracy.feasible
            if holds or status == "infeasible":
                return y, status
        found = self._searched(given.tobytes())
        if found.status == "unbounded" or not found.points:
            return (*found.points, start)[0], found.status if found.status in ("unbounded", "infeasible") else "failed"
        tried = [self._held.polished(given, y) for y in (*found.points, *[start] * (found.status == "stopped"))]
        tried += [self._held.polished(given, y) for y in self._with_large_costs_held(given, tried[0][0])]
        best, value = min(tried, key=lambda pair: pair[1])
        return best, "solved" if value < math.inf else "failed"

    def show(self, given: Array, start: Array, log: Log) -> None:
        if self._player.is_linear:
            self._linear.show(given, start, log)
        else:
            self._search(given.tobytes(), log)

    def _search(self, given: bytes, log: Log = NO_LOG) -> Outcome:
        program = self._player.program
        return _by_scip(program, program.joined(self._player.start, np.frombuffer(given)), log)

    def _with_large_costs_held(self, given: Array, y: Array) -> Iterator[Array]:
        """Beside a large cost that has to be paid, SCIP's gap hides the others."""
        program, large = self._player.program, _LARGE_COST * self._player.finest
        costly = variables_in([{term: cost for term, cost in program.objective.items() if abs(cost) > large}])
        free, point = program.own & ~np.isin(np.arange(program.size), [*costly]), program.joined(y, given)
        if costly and free.any() and self._player.gross_at(y, given) > large:
            rest = replace(program, own=free, objective=Dependence([program.objective], free).part(program.objective))
            for found in _by_scip(rest, point).points:
                point[free] = found
                yield point[program.own]


def _by_scip(program: Program, point: Array, log: Log = NO_LOG) -> Outcome:
    """Where whole numbers meet a row only by SCIP's tolerance, a second point comes from a tighter row."""
    program, limits = program.at(point).expanded, Limits(seconds=2.0, nodes=2000, log=log)
    found = in_stages(program := program.in_unit(size_of(program.objective)), limits)
    if found.point is None:
        return found
    values, sizes = program.functions(found.point.round())[1:], np.array([*map(_largest, program.rows)])
    is_whole = ~(program.equality | depend_on(program.rows, ~program.integer))
    if not (margins := _TIGHTENING * sizes * (is_whole & (values > _MISSED * sizes))).any():
        return found._replace(points=[found.point])
    rows = tuple(plus(row, number(margin)) for row, margin in zip(program.rows, margins, strict=True))
    return found._replace(points=[found.point, *in_stages(replace(program, rows=rows), limits).points[:1]])


def _largest(row: Form) -> float:
    return max(map(abs, row.values()), default=0.0)
