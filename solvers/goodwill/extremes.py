"""The best and the worst outcome for the leader at one decision, over all best replies, equilibria and duals."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.solvers.checks import Answer
from stackelberg.solvers.hybrid.method import Hybrid
from stackelberg.solvers.hybrid.settings import Settings
from stackelberg.solvers.proof.tightening import Tightening
from stackelberg.solvers.scoring import Candidate
from stackelberg.solvers.search.stop import Budget
from stackelberg.solvers.symbolic.program import Program
from stackelberg.solvers.workbench import Workbench

# A continuous decision meets a tie only to a solver's digits, so against the leader a tie is this many times wider.
_LENIENCY = 1e3
_GAP, _MOST_NODES, _MOST_CUTS = 1e-5, 2000, 10
# SCIP gets this share of the time that the solve has taken, and at least these seconds.
_SHARE, _LEAST_SECONDS = 0.15, 1.0


class _Borrowed(Budget):
    """It has no rules and counts nothing against the solve, whose time it shares."""

    def __init__(self, whole: Budget) -> None:
        super().__init__(None, None, ())
        self._whole = whole

    def seconds_left(self) -> float:
        return self._whole.seconds_left()


class Extremes:
    """Each is the problem itself, with the decision held. For the worst, the leader's aim is turned round."""

    def __init__(self, bench: Workbench, known: Array, seed: int) -> None:
        self._bench, self._known, self._seed = bench, known, seed
        self._leniency = 1.0 if bench.problem.leader.discrete.all() else _LENIENCY

    def best(self, answer: Answer) -> Answer:
        held = self._held(self._bench.problem.leader, answer.candidate.x, 1.0)
        found = self._searched(held, answer.candidate.x)[0]
        return found if found and found.candidate.gains_on(answer.candidate) else answer

    def worst(self, x: Array) -> Candidate | None:
        """Its cost is the leader's own, and infinite if there is no limit to it."""
        found, unbounded = self._searched(self._held(self._spoiler, x, self._leniency), x)
        if found is None:
            return None
        return replace(self._as_it_is(found), cost=math.inf) if unbounded else self._as_it_is(found)

    def glimpse(self, x: Array, suspect: Array) -> Candidate | None:
        """A quick look for a bad outcome, which may miss the worst."""
        found = self._glimpses.checker.confirm(x, suspect, starts=2)
        return None if found is None else self._as_it_is(found)

    def _searched(self, held: Workbench, x: Array) -> tuple[Answer | None, bool]:
        search, whole = Hybrid(held, Settings()), self._bench.budget
        search.referee.best = held.checker.confirm(x, self._known)
        first, unbounded = search.referee.best, False
        if first and not first.favourite and not whole.cut_short and all(p.stated.suits_scip for p in held.players):
            seconds = max(_SHARE * whole.seconds, _LEAST_SECONDS)
            with suppress(clock.OutOfTimeError), clock.at_most(min(seconds, 0.8 * clock.seconds_left())):
                state = Tightening(held, search, _GAP, self._seed)
                while not (state.closed or state.stalled) and state.nodes < _MOST_NODES and state.cuts < _MOST_CUTS:
                    clock.check()
                    state.step(math.inf)
                unbounded = state.unbounded and all(player.conditions_suffice for player in held.players[1:])
        return search.referee.best, unbounded or bool(held.checker.duals and held.checker.duals.unbounded)

    def _held(self, leader: Program, x: Array, leniency: float) -> Workbench:
        return self._led_by(replace(leader, lower=x, upper=x, choices={}), leniency)

    def _led_by(self, leader: Program, leniency: float) -> Workbench:
        return self._bench.led_by(leader, _Borrowed(self._bench.budget), self._known, leniency)

    def _as_it_is(self, found: Answer) -> Candidate:
        return Candidate.measured(self._bench.problem.leader, found.candidate.x, found.candidate.y)

    @cached_property
    def _glimpses(self) -> Workbench:
        return self._led_by(self._spoiler, self._leniency)

    @cached_property
    def _spoiler(self) -> Program:
        """The leader's constraints do not bind the followers."""
        leader, nothing = self._bench.problem.leader, ca.SX(0, 1)
        parts = [(-coefficient, term) for coefficient, term in leader.goal.parts]
        return replace(
            leader, goal=replace(leader.goal, sign=-leader.goal.sign, parts=parts, restated=True),
            rounded=(-leader.rounded[0], nothing), relations=[], row_sizes=nothing, row_gross=nothing,
            equality=np.zeros(0, bool),
        )  # fmt: skip
