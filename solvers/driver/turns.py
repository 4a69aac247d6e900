"""Share the time between a proof and the search, which pass their points to each other, until the gap closes."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from stackelberg.base import clock
from stackelberg.solvers.backends import highs
from stackelberg.solvers.certify.answers import Answer
from stackelberg.solvers.certify.bounds import Bound, with_bound
from stackelberg.solvers.errors import OptionError
from stackelberg.solvers.options import Options
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.problem.ranges import lowest_in_box
from stackelberg.solvers.proof.infeasibility import infeasible_level
from stackelberg.solvers.proof.loop import CutLoop, State
from stackelberg.solvers.proof.proof_solver import proof_solver_for
from stackelberg.solvers.proof.structured import BRIEF, Structured, structured_proof
from stackelberg.solvers.proof.tree.plan import Plan
from stackelberg.solvers.results import SEARCH_ENGINE, Proof
from stackelberg.solvers.search.hybrid.method import Hybrid, hybrid
from stackelberg.solvers.search.scoring import Scorer

from .local_turns import LocalTurns, local_turns


class _Opening(NamedTuple):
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
# Where enumeration is not brief, SCIP first gets this share of as long.
_BEFORE_ENUMERATION = 0.2
# The most that a local search may take of a time limit at first, and a proof by structure that nobody asked for.
_LOCAL_OPENING, _UNASKED_SECONDS = 0.5, 60.0
_FIRST_STEPS, _HUGE = 10, 10_000


class _ClosedError(BaseException):
    """Unwinds the search."""


class Prover:
    """A strategy that leaves what it has shown in `proof`.

    Unless it is `asked` to prove, it searches what it cannot prove, and gives up on a proof that is not closing.
    """

    def __init__(self, gap: float, options: Options, asked: bool) -> None:
        self._gap, self._seed, self._asked, self._searched = gap, int(options.seed), asked, 0.0
        self._choice = options.proof_solver
        self._state: State | None = None
        self._structured: Structured | None = None
        self._bound = Bound(-math.inf, 1.0, gap)
        self.proof = Proof(gap_tolerance=gap, asked=asked)

    def __call__(self, scorer: Scorer) -> Answer | None:
        if (reason := _obstacle(scorer.problem)) and self._asked:
            raise OptionError(f"The exact method does not apply. {reason}. Use method auto, which then runs hybrid.")
        if reason:
            return hybrid(scorer)
        self._incumbent, self._search, budget = scorer.incumbent, Hybrid(scorer), scorer.budget
        self._problem, self._budget, self._is_patient = scorer.problem, budget, self._asked or bool(budget.time_limit)
        self._solver = solver = proof_solver_for(self._choice)
        self.proof = replace(self.proof, solver=solver.name, solver_version=solver.version)
        self._local: LocalTurns | None = None
        with budget.searching():
            self._run(scorer)
        state, structured = self._state, self._structured
        answer = self._search.checked(*filter(None, [state and state.claim]))
        if structured and answer and self._bound.value > (state.bound.value if state else -math.inf):
            proof = replace(self.proof, engine=structured.engine, solver="highs", solver_version=highs.version())
            self.proof = with_bound(
                replace(proof, obstacle=self._timed_out(structured.obstacle)), self._bound, answer, False, "HiGHS"
            )
        elif state:
            budget.under_way |= self._gap_now < _NEAR or state.nodes > _HOPELESS or state.bound.value == math.inf
            self.proof = self._concluded(state, answer)
        else:
            self.proof = replace(self.proof, obstacle=self._timed_out("the relaxation is too large to build"))
        if answer and self.proof.obstacle and self.proof.bound is None and not self.proof.doubt:
            leader = self._problem.leader.program.expanded
            plain = Bound(lowest_in_box(leader.objective, leader.bounds), 1.0, self._gap)
            self.proof = with_bound(self.proof, plain, answer, False)
        return answer

    def _run(self, scorer: Scorer) -> None:
        budget, problem = self._budget, self._problem
        self._local = local = local_turns(scorer, self._seed)
        # Recognising a large problem's structure may use up a time limit, so there is an answer first.
        if local and budget.time_limit is not None and problem.reply_size > _LARGE:
            self._open(local, _FIRST_STEPS)
        self._structured = structured = None if self._choice else structured_proof(problem)
        is_brief = structured and structured.seconds <= BRIEF
        if local and not is_brief:
            is_alone = budget.time_limit is not None and not local.has_spare_core and problem.reply_size > _HUGE
            self._open(local, math.inf if structured is None or structured.needs_point or is_alone else 0)
        with local.beside() if local and not is_brief else nullcontext():
            if structured:
                self._by_structure(structured)
            if not self._is_closed:
                self._by_turns()
            if budget.time_limit is not None:
                self._use_the_rest()

    def _open(self, local: LocalTurns, steps: float) -> None:
        share = _LOCAL_OPENING if self._incumbent.best or steps > _FIRST_STEPS else 1.0
        with self._turn(), clock.at_most(share * clock.seconds_left()):
            local.run(until_settled=True, steps=steps)
        local.check()

    def _by_structure(self, structured: Structured) -> None:
        if BRIEF < (seconds := structured.seconds) < math.inf:
            if seconds > clock.seconds_left():
                return
            self._prove(_BEFORE_ENUMERATION * seconds, switching=False)
        if not self._is_closed:
            self._budget.source = structured.engine
            with clock.at_most(math.inf if self._is_patient or seconds < math.inf else _UNASKED_SECONDS):
                self._bound = structured.prove(self._incumbent, self._gap)
            self._incumbent.show_bound(self._bound.value)
            self._budget.log_better("bound", self._budget.bound)
            self._budget.under_way = True

    def _use_the_rest(self) -> None:
        """The proof can do no more, but a search may."""
        is_infeasible = self._state is not None and self._state.bound.value == math.inf
        while not (self._is_closed or is_infeasible or self._search.is_exhausted):
            self._search.go_on()
            self._run_search(math.inf)
            if self._state and not self._is_closed:
                self._prove(clock.seconds_left() / 2)

    def _timed_out(self, obstacle: str) -> str | None:
        return obstacle or None if self._budget.timed_out and not self._is_closed else None

    @cached_property
    def _loop(self) -> CutLoop:
        return CutLoop(self._incumbent, self._search, self._gap, self._seed, self._solver)

    @property
    def _gap_now(self) -> float:
        return self._state.bound.gap(self._incumbent.best) if self._state else math.inf

    @property
    def _is_closed(self) -> bool:
        best = self._incumbent.best
        return self._bound.closes(best) or bool(self._state and self._state.bound.closes(best))

    def _by_turns(self) -> None:
        self._take_turns()
        while self._state and (self._advance(self._loop.second_opinion(self._state)) or self._is_refuted(self._state)):
            self._take_turns()
        if self._state and self._is_closed and not self._loop.is_sharp(self._state):
            self._search.sharpen()

    def _take_turns(self) -> None:
        problem, budget, search = self._problem, self._budget, self._search
        if budget.time_limit is not None and budget.max_evaluations is None and not self._incumbent.best:
            with self._turn(), clock.at_most(clock.seconds_left() / 2):
                search.try_nothing()
        # Stating a large relaxation may use up a time limit, so there is an answer first.
        if budget.time_limit is not None and problem.reply_size > _LARGE and not self._local:
            search.explore()
        # An author's guesses make the search quick, and a proof is far easier with its answer.
        if self._asked or not problem.has_guesses:
            opening = _LINEAR if all(follower.is_linear for follower in problem.followers) else _OTHER
            unhurried = opening.seconds + 10 * budget.seconds
            seconds = opening.share * clock.seconds_left() if self._is_patient else unhurried
            self._prove(seconds, opening.nodes, opening.cuts)
        for searching, proving in _TURNS:
            if self._is_closed:
                break
            if self._local and self._local.is_beside and self._is_promising():
                self._local.check()
            elif not search.finished:
                far = not self._asked and self._state is not None and self._gap_now > _FAR
                share = max(searching, _SEARCHING_WHEN_FAR * far) if self._is_promising() else 1
                self._run_search(share * clock.seconds_left())
            if not self._is_patient:
                return self._prove_while_closing()
            self._prove((1 if search.finished else proving) * clock.seconds_left())
        # A step that would not have fitted in the time may have ended either one.
        budget.timed_out |= not (search.finished or self._is_closed)
        return None

    def _is_refuted(self, state: State) -> bool:
        """Beyond quadratics SCIP errs now and then. Unless the search has run, a brief one tries to beat the bound."""
        if not self._is_closed or self._searched or self._local or state.relaxation.is_quadratic:
            return False
        started = self._budget.seconds
        with self._turn(), clock.at_most(min(clock.seconds_left() / 2, max(started, _OTHER.seconds))):
            self._search.probe()
        self._searched += self._budget.seconds - started
        return not self._is_closed

    def _run_search(self, seconds: float) -> None:
        def stop_if_closed(*_: Answer | None) -> None:
            if self._is_closed:
                raise _ClosedError

        started = self._budget.seconds
        self._incumbent.listeners.append(stop_if_closed)
        try:
            with suppress(_ClosedError), self._turn(), clock.at_most(seconds):
                self._local.run(
                    until_settled=seconds == math.inf and not self._budget.time_limit
                ) if self._local else self._search.run()
        finally:
            self._incumbent.listeners.remove(stop_if_closed)
            self._searched += self._budget.seconds - started
        if self._local:
            self._local.check()

    def _prove(self, seconds: float, nodes: int = _MOST_NODES, cuts: int = _MOST_CUTS, switching: bool = True) -> None:
        """A point that SCIP has found is judged even if that takes longer."""
        end = self._budget.seconds + seconds
        with self._turn():
            with clock.at_most(seconds):
                self._state = self._state or self._loop.start()
            while self._is_promising() and (state := self._state).is_within(nodes, cuts) and self._budget.seconds < end:
                if self._local:
                    self._local.check()
                unbroken = self._loop.is_unbroken(state) and self._is_patient and switching
                self._advance(self._loop.step(state, math.inf if unbroken else end - self._budget.seconds))

    def _advance(self, states: Iterator[State]) -> bool:
        """Says whether there was any."""
        before = self._state
        for state in states:
            self._state = state
        return self._state is not before

    def _prove_while_closing(self) -> None:
        before = self._gap_now if self._gap_now < math.inf else 0.0
        while self._is_promising():
            self._prove(max(self._searched, _OTHER.seconds))
            if not self._gap_now < _CLOSING * before:
                return
            before = self._gap_now

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """The end of a turn is not the end of the solve."""
        self._budget.check()
        self._budget.source = "the search"
        with suppress(clock.OutOfTimeError):
            yield
        clock.check()

    def _is_promising(self) -> bool:
        if (state := self._state) is None:
            return True
        hopeless = not self._asked and state.bound.value == -math.inf and state.nodes >= _HOPELESS
        return not (hopeless or self._loop.is_over(state))

    def _concluded(self, state: State, answer: Answer | None) -> Proof:
        title = self._solver.title
        engine = _engine(self._problem, self._loop.plan, bool(state.relaxation.cuts), title)
        engine += ", then HiGHS" * (state.highs in ("stopped", "solved") and title != "HiGHS")
        proof = replace(self.proof, engine=engine + f", and {SEARCH_ENGINE}" * bool(self._searched))
        if answer:
            proof = replace(proof, unattained=self._loop.edge(state) is not None, is_limited=state.is_limited)
            proof = replace(proof, obstacle=self._timed_out(state.relaxation.obstacle(state.nodes)))
            was_shown = self._asked or self._budget.bound is not None
            return with_bound(proof, state.bound, answer, bool(state.breakdowns) and was_shown, title)
        if state.bound.value < math.inf:
            return proof
        has_replies = bool(self._incumbent.least_infeasible)
        return replace(proof, infeasible=infeasible_level(self._problem, has_replies, self._seed))


def engine_for(problem: Problem) -> str:
    """What `auto` may run."""
    if _obstacle(problem):
        return SEARCH_ENGINE
    if (structured := structured_proof(problem)) and not BRIEF < structured.seconds < math.inf:
        return structured.engine
    plan = Plan(problem)
    return f"{_engine(problem, plan, bool(plan.cutters.keys() - plan.handled.keys()))}, and {SEARCH_ENGINE}"


def _engine(problem: Problem, plan: Plan, cuts: bool, solver: str = "SCIP") -> str:
    parts = [("branch and cut" if solver == "SCIP" else "cuts") + " for interdiction" * bool(plan.games)] * bool(
        plan.handled
    )
    parts += ["optimality conditions" + " with cuts" * cuts] * (len(plan.handled) < len(problem.followers))
    return f"{solver} on {' and '.join(parts)}"


def _obstacle(problem: Problem) -> str | None:
    lacking = [player.name for player in problem.players if not player.program.properties.factorable]
    return f"{lacking[0]} uses a function that SCIP does not have, such as Expr_if or atan" if lacking else None
