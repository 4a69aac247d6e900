"""The loop of cuts: bound with the relaxation, have its point checked, cut it off if it fails, and repeat."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.solvers.backends.outcome import Limits, Options, Outcome, Status
from stackelberg.solvers.backends.scip.session import ANOTHER_PATH, CONVEX_TREE, NO_PRESOLVE
from stackelberg.solvers.certify.answers import Answer, Candidate
from stackelberg.solvers.certify.bounds import Bound
from stackelberg.solvers.certify.incumbent import Incumbent
from stackelberg.solvers.problem.functions import Functions
from stackelberg.solvers.problem.program import Program

from .edges import falls_just_short, is_edge
from .examining import Examiner, LocalSearch
from .proof_solver import ProofSolver
from .relaxation import Relaxation, relaxation_of
from .switches import solve_switched
from .tree.plan import Plan

# A tree pauses after this many nodes, and then after this many times more each time, so that its points are checked.
_FIRST_PAUSE, _GROWTH = 200, 3
# In a linear relaxation, a descent costs about as much as these nodes.
_GLIDE_NODES = 5000
_LAST_STRETCH, _MOST_BREAKDOWNS, _NEARLY_CLOSED = 0.2, 3, 0.1
# A floor lies this many times lower than the best point or the last floor, down to this many coefficients.
_FLOOR, _LOWEST_FLOOR = 100, 1e8
# The least effort of a second opinion, and by how many units its point must pass the bound.
_SECOND_NODES, _SECOND_SECONDS, _SECOND_MARGIN = 500, 1.0, 1e-5


class _Tree(NamedTuple):
    session: Any
    bound_before: float
    pause: int


class State(NamedTuple):
    """What a proof has reached.

    trees: the first goes on. Where the objective has two forms, the other waits for its turn.
    latest: the last outcome that had a point. That point is the `claim` until it has been judged.
    stalled_at: only a point that is better than this one could move the proof on.
    highs: what HiGHS has made of the relaxation, if it has been asked.
    is_limited: one of the user's options has ended the solver's work.
    """

    relaxation: Relaxation
    bound: Bound
    trees: tuple[_Tree, ...] = ()
    nodes: int = 0
    breakdowns: int = 0
    latest: Outcome = Outcome("stopped")
    claim: Candidate | None = None
    stalled_at: tuple[Answer | None, ...] = ()
    highs: Status | None = None
    is_limited: bool = False

    def is_within(self, nodes: int, cuts: int) -> bool:
        return self.nodes < nodes and len(self.relaxation.cuts) <= cuts

    def with_bound(self, value: float) -> "State":
        return self._replace(bound=self.bound._replace(value=value))


class CutLoop:
    """Each method takes a state and gives the next. Better points go to the incumbent."""

    def __init__(
        self, incumbent: Incumbent, search: LocalSearch, gap: float, seed: int, solver: ProofSolver | None = None
    ) -> None:
        self._incumbent, self._budget, self._gap, self._seed = incumbent, incumbent.budget, gap, seed
        self._solver = solver or ProofSolver()
        self.plan = Plan(incumbent.problem, seed, self._solver.has_callbacks)
        self.examiner = Examiner(incumbent, search, self.plan)

    def start(self) -> State:
        plan = self.plan
        relaxation = relaxation_of(plan.problem, plan.programs, plan.kept_integer, self._solver.takes_products)
        return State(relaxation, Bound(-math.inf, relaxation.size, self._gap))

    def is_over(self, state: State) -> bool:
        """It has closed, or more of the same would not help."""
        stalled = not all(map(self._incumbent.gained_on, state.stalled_at)) or state.breakdowns >= _MOST_BREAKDOWNS
        return stalled or state.is_limited or state.bound.closes(self._incumbent.best)

    def is_unbroken(self, state: State) -> bool:
        """Whether the solver should have all the time. It would have to begin again after a turn of the search."""
        is_final = state.relaxation.is_linear and state.relaxation.conditions.exact
        return bool(self._incumbent.best) and (self._is_switched(state) or (is_final and not self._solver.pauses))

    def _is_switched(self, state: State) -> bool:
        """Whether HiGHS takes over once there is a point."""
        is_due = state.highs in (None, "stopped") and state.nodes >= self._solver.switch_nodes
        return is_due and state.relaxation.conditions.exact

    def is_sharp(self, state: State) -> bool:
        """Whether the best decision needs no further digits."""
        best = self._incumbent.best
        return state.relaxation.is_linear or bool(best and best.candidate.x.tobytes() in self.examiner.sharp)

    def step(self, state: State, seconds: float) -> Iterator[State]:
        """One stretch of a solver, and what follows. It yields each state at once, since time may end any part."""
        self._budget.check()
        incumbent, left, before = self._incumbent, clock.seconds_left(), self._incumbent.best
        gap_before, seen = state.bound.gap(before), state.latest.points[:1]
        # Some time is kept for judging its point.
        state, found, paused = self._solved(state, min(seconds, left if left < _LAST_STRETCH else 0.85 * left))
        forms, is_final = state.relaxation.forms, found.status != "stopped"
        floor, size = state.relaxation.floor, state.relaxation.size
        is_at_floor = found.bound * state.bound.unit <= floor * (1 - _SECOND_MARGIN)
        # A nonlinear relaxation without a limit may fail again and again, where a linear one says so.
        is_endless = found.status == "unbounded" or (found.status == "failed" and state.breakdowns > 0)
        is_open = is_endless if floor == -math.inf else is_at_floor and found.status == "solved"
        if is_open and (self.plan.handled or self.plan.cutters) and not -math.inf < floor < -_LOWEST_FLOOR * size:
            yield from self._floored(state, found.point if is_at_floor and not self.plan.handled else None)
            return
        found = found._replace(bound=-math.inf) if is_at_floor else found
        is_lost = found.bound == -math.inf and (paused or is_final)
        if (dropped := is_lost and len(forms) > 1) or found.status == "failed":
            # Nothing from that tree is trusted. Another form or another seed often takes a path round the trouble.
            state = state.with_bound(state.trees[0].bound_before)._replace(breakdowns=state.breakdowns + (not dropped))
            yield state._replace(relaxation=state.relaxation._replace(forms=forms[dropped:]), trees=())
            return
        state = state.with_bound(max(state.bound.value, found.bound * state.bound.unit))
        yield (state := state._replace(latest=found) if found.points or found.status == "unbounded" else state)
        self._incumbent.show_bound(state.bound.value)
        self._budget.log_better("bound", self._budget.bound)
        if found.points and not np.array_equal(found.points[:1], seen) and self._is_news(state, found.points[0]):
            for examined in self._examined(state, found.points[0]):
                yield (state := examined)
        if found.points and (steeper := state.relaxation.with_cap_for(found.points[0])) is not state.relaxation:
            # The form by squares has no cap, so its tree goes on.
            yield (state := state._replace(relaxation=steeper, trees=state.trees[:1] if forms[0] else ()))
        if found.status == "limited":
            yield state._replace(is_limited=True, trees=())
        if not state.trees or found.status == "limited":
            return
        if not is_final and state.relaxation.conditions.exact:
            worth_it = state.nodes >= _GLIDE_NODES or not paused
            self.examiner.follow(found, state.bound, state.relaxation.is_linear, worth_it)
        if is_final and not state.bound.closes(incumbent.best) and (wary := state.relaxation.wary(incumbent.problem)):
            state = state._replace(relaxation=wary, trees=())
        elif is_final:
            # The bound is final, unless a better point gives the objective another scale.
            settled = state.bound.unit == self._fitting_unit(state) and math.isfinite(state.bound.value)
            state = state._replace(trees=(), stalled_at=(incumbent.best if settled else before,))
        elif state.bound.gap(incumbent.best) > gap_before / 2 and paused and state.relaxation.has_two_ways:
            state = state._replace(relaxation=state.relaxation._replace(forms=forms[::-1]))
            state = state._replace(trees=(*(state.trees[1:] or [self._tree(state)]), state.trees[0]))
        yield state

    def second_opinion(self, state: State) -> Iterator[State]:
        """SCIP looks another way for a point that the bound excludes. If it finds one, the bound is withdrawn."""
        best, bound = self._incumbent.best, state.bound
        is_wide = state.relaxation.is_wide or state.relaxation.has_free_products
        is_safe = state.relaxation.is_quadratic and not (is_wide or state.relaxation.has_curved_cuts)
        if not self.is_over(state) or bound.value == -math.inf or is_safe:
            return
        below = (min(bound.value - bound.slack(best), best.candidate.cost) if best else bound.value) / bound.unit
        seconds = min(clock.seconds_left() / 2, max(self._budget.seconds, _SECOND_SECONDS))
        session, program = self._opened(state, ProofSolver(), ANOTHER_PATH | (NO_PRESOLVE if is_wide else {}), 1)
        limits = Limits(seconds, max(state.nodes, _SECOND_NODES), ceiling=below - _SECOND_MARGIN)
        point = session.solve(limits=limits).point
        cost = Functions([program.objective], program.size)
        if point is not None and cost(point.clip(*program.bounds))[0] < below - _SECOND_MARGIN / 2:
            state = state.with_bound(-math.inf)._replace(trees=(), stalled_at=(), breakdowns=state.breakdowns + 1)
            yield from self._examined(state, point)

    def edge(self, state: State) -> Candidate | None:
        """The relaxation's optimum, if the leader can only come near it."""
        best, has_jumps = self._incumbent.best, self._incumbent.problem.integer[self._incumbent.problem.is_reply].any()
        if has_jumps and best and state.latest.points and state.bound.gap(best) < _NEARLY_CLOSED:
            claim = self.examiner.claim(state.latest.points[0])
            with suppress(clock.OutOfTimeError):
                return claim if falls_just_short(best, claim) and is_edge(self._incumbent.checker, claim) else None
        return None

    def _floored(self, state: State, point: Array | None) -> Iterator[State]:
        """Cuts need a point, which an unbounded node lacks. The floor sinks unless its `point` is cut off."""
        floor, best = state.relaxation.floor, self._incumbent.best
        for examined in () if point is None else self._examined(state, point):
            yield (state := examined)
        if state.trees:
            floor = min(best.candidate.cost if best else 0, -state.relaxation.size if floor == -math.inf else floor)
            yield state._replace(relaxation=state.relaxation._replace(floor=_FLOOR * floor), trees=())

    def _is_news(self, state: State, point: Array) -> bool:
        """Unless the gap is closed. Even then, a point that claims to pass the bound may show that to be false."""
        if not ((best := self._incumbent.best) and state.bound.closes(best)):
            return True
        return self.examiner.claim(point).cost < best.candidate.cost - state.bound.slack(best)

    def _examined(self, state: State, point: Array) -> Iterator[State]:
        sharp = state.relaxation.sharpened(point)
        yield state._replace(claim=(claim := self.examiner.claim(point if sharp is None else sharp)))
        cuts = self.examiner.examine(claim, state.bound, state.relaxation.is_linear, sharp is not None)
        relaxation = state.relaxation._replace(cuts=(*state.relaxation.cuts, *cuts))
        yield state._replace(relaxation=relaxation, trees=()) if cuts else state

    def _fitting_unit(self, state: State) -> float:
        best, size = self._incumbent.best, state.relaxation.size
        wanted = float(np.clip(best.size, 1e-3 * size, size)) if best else size
        return state.bound.unit if state.nodes and 0.1 < wanted / state.bound.unit < 100 else wanted

    def _opened(self, state: State, solver: ProofSolver, settings: Options, shift: int = 0) -> tuple[Any, Program]:
        draft, objective = state.relaxation.drafted(state.bound.unit)
        lazy, seed = self.plan.constraints(draft), self._seed + state.breakdowns + shift
        settings = {**CONVEX_TREE, **settings} if state.relaxation.is_convexified else settings
        return solver.open(program := draft.finished(objective), seed, lazy, settings), program

    def _tree(self, state: State) -> _Tree:
        settings = self.plan.settings if state.relaxation.is_linear and not state.breakdowns else {}
        settings = NO_PRESOLVE if state.breakdowns and state.relaxation.is_wide else settings
        return _Tree(self._opened(state, self._solver, settings)[0], state.bound.value, _FIRST_PAUSE)

    def _solved(self, state: State, seconds: float) -> tuple[State, Outcome, bool]:
        """With whether the solver came to its pause, and was not cut short."""
        best, unit = self._incumbent.best, self._fitting_unit(state)
        if not state.trees or unit != state.bound.unit:
            state = state._replace(bound=state.bound._replace(unit=unit))
            state = state._replace(trees=(self._tree(state),))
        (tree, *resting), bound = state.trees, state.bound

        def should_stop(reached: float) -> bool:
            self._incumbent.show_bound(max(reached * unit, bound.value))
            return self._budget.spent()

        is_switched, self._budget.source = best and self._is_switched(state), self._solver.title
        limits = Limits(seconds, 2**62 if self.is_unbroken(state) else tree.pause, should_stop=should_stop)
        limits = limits._replace(log=self._budget.log)
        if best:
            # The best point stays inside the relaxation, so that a bound which excludes it shows a failure.
            cost, gap = best.candidate.cost / unit, self._gap * best.size / 4 / unit
            limits = limits._replace(target=cost - gap, ceiling=cost + 2 * bound.slack(best) / unit, gap=gap)
        if best and is_switched:
            switched = partial(solve_switched, state.relaxation.conditions, unit, best.candidate.x, seed=self._seed)
            with clock.at_most(seconds):
                found, self._budget.source = self._solver.run(switched, limits, lambda: 0), "HiGHS"
            # If its point does not close the gap, the tree goes on.
            status: Status = "limited" if found.status == "limited" else "stopped"
            return state._replace(highs=found.status), found._replace(status=status), False
        before = tree.session.nodes
        found = self._solver.run(lambda limits: tree.session.solve(None, limits), limits, lambda: tree.session.nodes)
        tree = tree._replace(pause=tree.pause * (_GROWTH if (paused := tree.session.nodes >= tree.pause) else 1))
        nodes = state.nodes + max(tree.session.nodes - before, 1)
        return state._replace(trees=(tree, *resting), nodes=nodes), found, paused
