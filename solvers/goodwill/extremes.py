"""The best and the worst outcome for the leader at one decision, over all best replies, equilibria and duals."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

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
from stackelberg.solvers.symbolic.problem import Problem
from stackelberg.solvers.symbolic.program import Program
from stackelberg.solvers.workbench import Workbench

# A continuous decision meets a tie only to a solver's digits, so against the leader a tie is this many times wider.
_LENIENCY = 1e3
_GAP, _MOST_NODES, _MOST_CUTS = 1e-5, 2000, 10
# SCIP gets this share of the time that the solve has taken, and at least these seconds.
_SHARE, _LEAST_SECONDS = 0.15, 1.0
# It gets this many times the cuts and the least seconds where no other search would show the worst outcome.
_HIDDEN = 5
_RIVALS_STARTS = 12
# As a share of the leader's objective, a loss that is worth a warning.
CLEAR = 1e-3


class Worst(NamedTuple):
    """The `outcome` has the leader's own cost, which is infinite if there is no limit to it.

    If it is `settled`, no other is clearly worse.
    """

    outcome: Candidate
    settled: bool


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

    def worst(self, x: Array) -> Worst | None:
        held = self._held(self._spoiler, x, self._leniency)
        found, proof = self._searched(held, x)
        if found is None:
            return None
        runs_away = proof and proof.unbounded and all(player.conditions_suffice for player in held.players[1:])
        if runs_away or (held.checker.duals and held.checker.duals.unbounded):
            return Worst(replace(self._as_it_is(found), cost=math.inf), settled=True)
        return Worst(self._as_it_is(found), _is_settled(found, proof))

    def glimpse(self, x: Array, suspect: Array) -> Candidate | None:
        """A quick look for a bad outcome, which may miss the worst."""
        found = self._glimpses.checker.confirm(x, suspect, starts=2)
        return None if found is None else self._as_it_is(found)

    def _searched(self, held: Workbench, x: Array) -> tuple[Answer | None, Tightening | None]:
        """The best outcome for the leader of this bench, and the proof of that if one was begun."""
        search, proof = Hybrid(held, Settings()), None
        search.referee.best = first = held.checker.confirm(x, self._known)
        if first is None or first.favourite or self._bench.budget.cut_short:
            return first, None
        effort = _HIDDEN if hides_outcomes(held.problem) else 1
        if all(player.stated.suits_scip for player in held.players):
            with self._turn(effort):
                proof = Tightening(held, search, _GAP, self._seed)
                while (
                    not (proof.closed or proof.stalled)
                    and proof.nodes < _MOST_NODES
                    and proof.cuts < effort * _MOST_CUTS
                ):
                    clock.check()
                    proof.step(math.inf)
        if (equilibria := held.replier.equilibria) and not _is_settled(search.referee.best or first, proof):
            with self._turn(effort):
                for y in equilibria.several(x, held.replier.start(x), _RIVALS_STARTS):
                    search.referee.judge(x, y)
        return search.referee.best, proof

    @contextmanager
    def _turn(self, effort: int) -> Iterator[None]:
        seconds = max(_SHARE * self._bench.budget.seconds, effort * _LEAST_SECONDS)
        with suppress(clock.OutOfTimeError), clock.at_most(min(seconds, 0.8 * clock.seconds_left())):
            yield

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


def hides_outcomes(problem: Problem) -> bool:
    """The check looks for a continuous follower's other best replies, but not for all outcomes of these."""
    return problem.has_rivals or problem.has_duals or any(follower.integer.any() for follower in problem.followers)


def _is_settled(found: Answer, proof: Tightening | None) -> bool:
    return found.favourite or bool(proof and proof.bound >= found.candidate.cost - CLEAR * proof.sizes(found)[0])
