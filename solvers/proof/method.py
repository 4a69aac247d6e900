"""Share the time between a proof and the search, which pass their points to each other, until the gap closes."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from stackelberg.base import clock
from stackelberg.solvers.checks import Answer
from stackelberg.solvers.errors import OptionError
from stackelberg.solvers.hybrid.method import Hybrid, hybrid
from stackelberg.solvers.hybrid.settings import Settings
from stackelberg.solvers.results import SEARCH_ENGINE, Proof
from stackelberg.solvers.symbolic.classes import Player
from stackelberg.solvers.symbolic.problem import Problem
from stackelberg.solvers.workbench import Workbench

from .infeasibility import infeasible_level
from .tightening import Tightening
from .tree.plan import Plan


@dataclass(frozen=True)
class _Opening:
    """What the proof gets before the search begins."""

    nodes: int
    cuts: int
    share: float  # of a time limit
    seconds: float  # where a proof was not asked for, and there is no limit


# A search seldom helps SCIP with linear followers, and often does with others.
_LINEAR, _OTHER = _Opening(2_000_000, 50, 0.75, 10.0), _Opening(3000, 12, 0.25, 1.0)
# After the opening, the search and the proof take turns with these shares of the time that is left.
_TURNS = ((0.5, 0.6), (0.7, 1.0))
_MOST_NODES, _MOST_CUTS, _LARGE = 10_000_000, 200, 1000
# A proof is closing if a turn leaves less than this share of its gap. With no bound after these nodes, it never will.
_CLOSING, _HOPELESS = 0.5, 2000
_NEAR, _FAR, _SEARCHING_WHEN_FAR = 0.1, 3.0, 0.9


class _ClosedError(BaseException):
    """Unwinds the search."""


class Prover:
    """A strategy that leaves what it has shown in `proof`.

    Unless it is `asked` to prove, it searches what it cannot prove, and gives up on a proof that is not closing.
    """

    def __init__(self, gap: float, seed: int, asked: bool) -> None:
        self._gap, self._seed, self._asked = gap, seed, asked
        self._state: Tightening | None = None
        self._searched = 0.0
        self.proof = Proof(gap_tolerance=gap, asked=asked)

    def __call__(self, bench: Workbench) -> Answer | None:
        if reason := _obstacle(bench.players):
            if self._asked:
                raise OptionError(
                    f"The exact method does not apply. {reason}. Use method auto, which then runs hybrid."
                )
            return hybrid(bench)
        self._bench, self._search = bench, Hybrid(bench, Settings())
        with bench.budget.searching():
            self._take_turns()
            while self._state and (self._state.seek_second_opinion() or self._is_refuted(self._state)):
                self._take_turns()
            if self._state and self._state.closed and not self._state.is_linear:
                self._search.sharpen()
        if (state := self._state) is None:
            return self._search.checked()
        bench.budget.under_way |= state.gap < _NEAR or state.nodes > _HOPELESS or state.bound == math.inf
        state.allow_for_steps()
        answer = self._search.checked(*state.claims)
        self.proof = self._concluded(state, answer)
        return answer

    @property
    def _is_patient(self) -> bool:
        return self._asked or self._bench.budget.time_limit is not None

    def _take_turns(self) -> None:
        bench, patient = self._bench, self._is_patient
        # Stating a large relaxation may use up a time limit, so there is an answer first.
        if bench.budget.time_limit is not None and bench.problem.reply_size > _LARGE:
            self._search.explore()
        # An author's guesses make the search quick, and a proof is far easier with its answer.
        if self._asked or not bench.problem.structure.guesses:
            opening = _LINEAR if all(player.is_linear for player in bench.players[1:]) else _OTHER
            seconds = opening.share * clock.seconds_left() if patient else opening.seconds + 10 * bench.budget.seconds
            self._prove(seconds, opening.nodes, opening.cuts)
        for searching, proving in _TURNS:
            if self._state and self._state.closed:
                break
            if not self._search.finished:
                far = not self._asked and self._state is not None and self._state.gap > _FAR
                share = max(searching, _SEARCHING_WHEN_FAR * far) if self._is_promising() else 1
                self._run_search(share * clock.seconds_left())
            if not patient:
                return self._prove_while_closing()
            self._prove((1 if self._search.finished else proving) * clock.seconds_left())
        # A step that would not have fitted in the time may have ended either one.
        bench.budget.timed_out |= not (self._search.finished or (self._state and self._state.closed))
        return None

    def _is_refuted(self, state: Tightening) -> bool:
        """Beyond quadratics SCIP errs now and then. Unless the search has run, a brief one tries to beat the bound."""
        if not state.closed or state.is_quadratic or self._searched:
            return False
        started = self._bench.budget.seconds
        with self._turn(), clock.at_most(min(clock.seconds_left() / 2, max(started, _OTHER.seconds))):
            self._search.probe()
        self._searched += self._bench.budget.seconds - started
        return not state.closed

    def _run_search(self, seconds: float) -> None:
        def stop_if_closed() -> None:
            if self._state and self._state.closed:
                raise _ClosedError

        referee, started = self._search.referee, self._bench.budget.seconds
        idle, referee.on_new_best = referee.on_new_best, stop_if_closed
        try:
            with suppress(_ClosedError), self._turn(), clock.at_most(seconds):
                self._search.run()
        finally:
            referee.on_new_best, self._searched = idle, self._searched + self._bench.budget.seconds - started

    def _prove(self, seconds: float, most_nodes: int = _MOST_NODES, most_cuts: int = _MOST_CUTS) -> None:
        """A point that SCIP has found is judged even if that takes longer."""
        budget = self._bench.budget
        end = budget.seconds + seconds
        with self._turn():
            with clock.at_most(seconds):
                self._state = state = self._state or Tightening(self._bench, self._search, self._gap, self._seed)
            while (
                self._is_promising() and state.nodes < most_nodes and state.cuts <= most_cuts and budget.seconds < end
            ):
                # HiGHS would have to begin again after a turn of the search.
                state.step(math.inf if state.switched and self._is_patient else end - budget.seconds)

    def _prove_while_closing(self) -> None:
        before = self._state.gap if self._state and self._state.gap < math.inf else 0.0
        while self._is_promising():
            self._prove(max(self._searched, _OTHER.seconds))
            if self._state is None or not self._state.gap < _CLOSING * before:
                return
            before = self._state.gap

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """The end of a turn is not the end of the solve."""
        self._bench.budget.check()
        with suppress(clock.OutOfTimeError):
            yield
        clock.check()

    def _is_promising(self) -> bool:
        if (state := self._state) is None:
            return True
        hopeless = not self._asked and state.bound == -math.inf and state.nodes >= _HOPELESS
        return not (state.closed or state.stalled or hopeless)

    def _concluded(self, state: Tightening, answer: Answer | None) -> Proof:
        goal = self._bench.problem.leader.goal
        engine = _engine(self._bench.players, state.plan, bool(state.cuts)) + ", then HiGHS" * state.used_highs
        proof = replace(self.proof, engine=engine + f", and {SEARCH_ENGINE}" * bool(self._searched))
        if answer is None:
            return replace(
                proof, infeasible=infeasible_level(self._bench, self._seed) if state.bound == math.inf else None
            )
        if state.excludes(answer):
            doubt = (
                "The proof is withdrawn: SCIP's bound excludes a point that passed the check, so one of the two has "
                "lost its digits. Tighten the variables' bounds, or rescale them to about 1."
            )
            return replace(proof, doubt=doubt)
        if state.breakdowns and not state.closed and (self._asked or self._bench.budget.bound is not None):
            doubt = (
                "SCIP's arithmetic broke down, so the bounds from those runs are withdrawn. Tighten the variables' "
                "bounds, or rescale them to about 1."
            )
            proof = replace(proof, doubt=doubt)
        if state.bound == -math.inf:
            return proof
        proof = replace(proof, unattained=state.edges.lie_beside(answer.candidate, state.sizes(answer)[0]))
        stated = goal.stated(min(state.bound, answer.candidate.cost))
        return replace(proof, bound=stated, minimises=goal.sign > 0, gap_floor=state.sizes(answer)[1] * goal.unit)


def engine_for(problem: Problem) -> str:
    """What `auto` may run."""
    if _obstacle(players := problem.players):
        return SEARCH_ENGINE
    plan = Plan(problem)
    cuts = not all(player.conditions_suffice or k in plan.handled for k, player in enumerate(players[1:]))
    return f"{_engine(players, plan, cuts)}, and {SEARCH_ENGINE}"


def _engine(players: list[Player], plan: Plan, cuts: bool) -> str:
    parts = ["branch and cut" + " for interdiction" * bool(plan.games)] * bool(plan.handled)
    parts += ["optimality conditions" + " with cuts" * cuts] * (len(plan.handled) < len(players) - 1)
    return f"SCIP on {' and '.join(parts)}"


def _obstacle(players: list[Player]) -> str | None:
    for player in players:
        if not player.stated.suits_scip:
            return f"{player.program.level.name} uses a function that SCIP does not have, such as Expr_if or atan"
    return None
