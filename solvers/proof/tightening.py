"""Bound with the relaxation, have its point checked, cut it off if it fails, and repeat."""

import math
from contextlib import suppress

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.solvers.checks import Answer
from stackelberg.solvers.followers.certificates import GlobalReply
from stackelberg.solvers.hybrid.method import Hybrid
from stackelberg.solvers.scoring import Candidate
from stackelberg.solvers.symbolic.scales import least_size
from stackelberg.solvers.symbolic.scip import Outcome, Scip
from stackelberg.solvers.workbench import Workbench

from .cuts import Cuts, Givens
from .edges import Edges
from .relaxation import relaxation_of
from .switches import solve_switched
from .tree.plan import Plan

# SCIP pauses after this many nodes, and then after this many times more each time, so that its points are checked.
_FIRST_PAUSE, _GROWTH = 200, 3
# In a linear relaxation, a descent costs about as much as the first of these nodes, and HiGHS as the second.
_GLIDE_NODES, _SWITCH_NODES = 5000, 15_000
# SCIP's own tolerance, as a share of the objective and of its unit.
_FINEST, _NOISE = 1e-5, 1e-7
_HINTS, _LAST_STRETCH, _MOST_BREAKDOWNS = 3, 0.2, 3
# The least effort of a second opinion, and by how many units its point must pass the bound.
_SECOND_NODES, _SECOND_SECONDS, _SECOND_MARGIN = 500, 1.0, 1e-5
_NUDGES, _FEW_DECISIONS = (1e-7, 1e-5), 3
_NEARLY_CLOSED = 0.1


class Tightening:
    """Costs and the `bound` are the leader's objective, as it is minimised.

    `stalled` says that only a better point could move the proof on. `claims` has SCIP's point if it is not yet judged.
    `unbounded` is said of the relaxation. While it is `switched`, HiGHS has taken over from SCIP, and cannot pause.
    """

    def __init__(self, bench: Workbench, search: Hybrid, gap: float, seed: int) -> None:
        self._bench, self._search, self._gap, self._seed = bench, search, gap, seed
        self.plan, followers = Plan(bench.problem), dict(enumerate(bench.players[1:]))
        self._relaxation = relaxation_of(bench.problem, self.plan)
        self._cutters = {
            k: Cuts(GlobalReply(player, seed), Givens.of(bench.problem, k))
            for k, player in followers.items()
            if k in self.plan.tracked or not (player.conditions_suffice or k in self.plan.handled)
        }
        self._model: Scip | None = None
        # Where the objective has two forms, their trees take turns. This is the other, and its next pause.
        self._resting: tuple[Scip | None, int] | None = None
        self._unit, self._pause, self._seen = 1.0, _FIRST_PAUSE, b""
        self._sizes: tuple[Answer | None, float, float] = None, 0.0, 0.0
        self._stalled_at: list[Answer | None] = []
        self.bound = self._earlier_bound = self._confirmed = -math.inf
        self.nodes = self.cuts = self.breakdowns = 0
        self.claims: list[Candidate] = []
        self.unbounded = self.switched = self.used_highs = self._was_cut_short = False
        self._may_switch = not (self._cutters or self.plan.handled)
        self._latest: Array | None = None
        self.edges = Edges(bench)

    def sizes(self, answer: Answer) -> tuple[float, float]:
        """What a gap is a share of, and the least that this may be."""
        if answer is not self._sizes[0]:
            problem, found = self._bench.problem, answer.candidate
            least = least_size(problem.leader, found.x, found.y, problem.reply_bounds)
            self._sizes = (
                answer,
                max(abs(problem.leader.goal.stated(found.cost)) / problem.leader.goal.unit, least),
                least,
            )
        return self._sizes[1:]

    @property
    def gap(self) -> float:
        if (best := self._search.referee.best) is None or self.excludes(best):
            return math.inf
        return max(best.candidate.cost - self.bound, 0) / self.sizes(best)[0]

    def excludes(self, answer: Answer) -> bool:
        """Whether the bound passes a checked point by more than SCIP's tolerance can explain."""
        slack = max(self._gap, _FINEST) * self.sizes(answer)[0] + _NOISE * self._unit
        return self.bound > answer.candidate.cost + slack

    @property
    def closed(self) -> bool:
        return self.gap <= self._gap / 2

    @property
    def is_linear(self) -> bool:
        return self._relaxation.is_linear

    @property
    def is_quadratic(self) -> bool:
        return self._relaxation.is_quadratic

    @property
    def stalled(self) -> bool:
        return self.breakdowns >= _MOST_BREAKDOWNS or any(
            not self._search.referee.gained_on(best) for best in self._stalled_at
        )

    def step(self, seconds: float) -> None:
        """One stretch of SCIP for up to these seconds, and what follows from it."""
        budget, referee = self._bench.budget, self._search.referee
        budget.check()
        # Some time is kept for judging its point.
        left = clock.seconds_left()
        with clock.at_most(min(seconds, left if left < _LAST_STRETCH else 0.85 * left)):
            before, gap_before, found = referee.best, self.gap, self._solved()
        is_lost = found.broke_down or found.unbounded or (found.bound == -math.inf and not self._was_cut_short)
        if (dropped := is_lost and self._relaxation.drop_objective()) or found.broke_down:
            # Nothing from that tree is trusted. Another form or another seed often takes a path round the trouble.
            self.bound, self._model, self.breakdowns = self._earlier_bound, None, self.breakdowns + (not dropped)
            return
        self.bound = max(self.bound, found.bound * self._unit)
        self.unbounded = found.unbounded
        self._latest = found.points[0] if found.points else self._latest
        self._show(self.bound)
        if found.points and found.points[0].tobytes() != self._seen and not self.closed:
            self._seen = found.points[0].tobytes()
            if self._examine(found.points[0]):
                self._model, self.cuts = None, self.cuts + 1
                return
        if not found.finished and all(p.conditions_suffice for p in self._bench.players[1:]):
            self._follow(found)
        if self._may_switch and referee.best and self.nodes >= _SWITCH_NODES:
            self._may_switch, self.switched = False, True
        if found.finished:
            self._model, self._stalled_at = None, [before]
            # The bound is final, unless a better point gives the objective another scale.
            if self._unit == self._fitting_unit() and math.isfinite(self.bound):
                self._stalled_at = [referee.best]
        elif self.gap > gap_before / 2 and not self._was_cut_short and self._relaxation.swap_objective():
            resting, self._resting = self._resting, (self._model, self._pause)
            self._model, self._pause = resting or (self._fresh(self._unit, self.breakdowns), _FIRST_PAUSE)

    def seek_second_opinion(self) -> bool:
        """Have SCIP look another way for a point that the bound excludes. Says whether it found one."""
        best = self._search.referee.best
        if not (self.closed or self.stalled) or self.bound in (-math.inf, self._confirmed) or self.is_quadratic:
            return False
        self._confirmed, model = self.bound, self._fresh(self._unit, self.breakdowns + 1)
        model.take_another_path()
        below = self.bound - max(self._gap, _FINEST) * self.sizes(best)[0] if best else self.bound
        below = min(below, best.candidate.cost) if best else below
        with clock.at_most(min(clock.seconds_left() / 2, max(self._bench.budget.seconds, _SECOND_SECONDS))):
            found = model.solve(math.inf, below / self._unit - _SECOND_MARGIN, max(self.nodes, _SECOND_NODES))
        if not found.points or model.objective_at_best >= below / self._unit - _SECOND_MARGIN / 2:
            return False
        self.bound, self._model, self._stalled_at, self.breakdowns = -math.inf, None, [], self.breakdowns + 1
        self._examine(found.points[0])
        return True

    def allow_for_steps(self) -> None:
        """A small step stands in for a strict inequality. The bound must hold as that step shrinks to nothing."""
        stepped = self.plan.took_steps or self._relaxation.took_steps
        if self._latest is None or not stepped or self.gap > _NEARLY_CLOSED:
            return
        point = np.concatenate(self._split(self._latest))
        model, bound, self.bound = self._relaxation.limit_from(point, self._unit, self._seed), self.bound, -math.inf
        self.plan.confine_to_limit(model, point)
        with suppress(clock.OutOfTimeError):
            found = model.solve(math.inf, math.inf, _SECOND_NODES)
            self.bound = min(bound, found.bound * self._unit)
            if found.points:
                self.edges.note(self._claim(found.points[0]))

    def _fitting_unit(self) -> float:
        best, coefficients = self._search.referee.best, self._relaxation.objective_size
        wanted = float(np.clip(self.sizes(best)[0], 1e-3 * coefficients, coefficients)) if best else coefficients
        return self._unit if self.nodes and 0.1 < wanted / self._unit < 100 else wanted

    def _fresh(self, unit: float, attempt: int) -> Scip:
        model = self._relaxation.model(unit, self._seed + attempt)
        self.plan.attach(model, self._bench.budget.seconds_left, self._cutters)
        return model

    def _solved(self) -> Outcome:
        best, unit = self._search.referee.best, self._fitting_unit()
        if self._model is None or unit != self._unit:
            self._model, self._resting = self._fresh(unit, self.breakdowns), None
            self._unit, self._pause, self._earlier_bound = unit, _FIRST_PAUSE, self.bound
        cost, size = (best.candidate.cost, self.sizes(best)[0]) if best else (math.inf, 0.0)
        # The best point stays inside the relaxation, so that a bound which excludes it shows a failure.
        target, ceiling = cost - self._gap * size / 4, cost + 2 * max(self._gap, _FINEST) * size

        def should_stop(bound: float) -> bool:
            self._show(max(bound * unit, self.bound))
            return self._bench.budget.spent()

        if self.switched and best:
            paired, ends = self._relaxation.paired(unit), (target / unit, ceiling / unit, (cost - target) / unit)
            found = paired and solve_switched(paired, best.candidate.x, *ends, self._seed, should_stop)
            self.switched, self.used_highs = bool(found and not found.finished), self.used_highs or bool(found)
            # If its point does not close the gap, SCIP goes on.
            return found._replace(finished=False) if found else Outcome(-math.inf, [], finished=False)
        before = self._model.nodes
        found = self._model.solve(target / unit, ceiling / unit, self._pause, should_stop)
        self.nodes += max(self._model.nodes - before, 1)
        self._was_cut_short = self._model.nodes < self._pause
        self._pause *= 1 if self._was_cut_short else _GROWTH
        return found

    def _show(self, bound: float) -> None:
        budget, best = self._bench.budget, self._search.referee.best
        if math.isfinite(bound):
            goal = self._bench.problem.leader.goal
            budget.bound = goal.stated(bound)
            size = best and max(self.sizes(best)[0], abs(goal.stated(bound)) / goal.unit)
            budget.gap = max(best.candidate.cost - bound, 0) / size if best and size else None

    def _examine(self, point: Array) -> bool:
        """Have the relaxation's best point judged. Says whether a cut now excludes it."""
        problem, claim = self._bench.problem, self._claim(point)
        x, y, self.claims = claim.x, claim.y, [claim]
        self._search.referee.judge(x, y)
        self.claims = []
        if not (self._is_matched(claim) and (self.closed or self.is_linear or problem.has_rivals)):
            self._search.polish(x, y)
        if self._is_matched(claim):
            return False
        cuts = sum(self._cut(k, problem.given(k, x, y), y[own]) for k, own in enumerate(problem.slices))
        if not cuts:
            self._step_off_a_tie(claim)
        return cuts > 0

    def _claim(self, point: Array) -> Candidate:
        return Candidate.measured(self._bench.problem.leader, *self._split(point))

    def _follow(self, paused: Outcome) -> None:
        """Among many pairs SCIP is slow to find good points. Its nodes are good starts for a smooth descent."""
        starts = [self._split(hint) for hint in paused.hints[-_HINTS:]]
        for x, _ in [] if paused.points else starts:
            if not self.closed:
                self._search.referee.judge(x, None)
        if self.is_linear:
            starts = starts[-1:] if self.nodes >= _GLIDE_NODES or self._was_cut_short else []
        elif paused.points:
            return
        for x, y in starts:
            # Many rivals make that descent's matrix dense, and far slower than SCIP.
            if not (self.closed or self._bench.space.integer.all() or self._bench.problem.has_rivals):
                self._search.glide(x, y)

    def _split(self, point: Array) -> tuple[Array, Array]:
        problem = self._bench.problem
        x, y = np.split(point[: problem.leader.size + problem.reply_size], [problem.leader.size])
        y = np.where(self.plan.kept_integer[problem.leader.size :], y.round() + 0.0, y)
        return self._bench.space.confine(x), y.clip(*problem.reply_bounds)

    def _is_matched(self, claim: Candidate) -> bool:
        """Whether a checked point is as good, to well within the gap."""
        best = self._search.referee.best
        return self.closed or bool(best and best.candidate.cost <= claim.cost + self._gap * self.sizes(best)[0] / 4)

    def _step_off_a_tie(self, claim: Candidate) -> None:
        """Where a follower is about to switch replies, the last digits of x decide which one it takes."""
        referee, space, x = self._search.referee, self._bench.space, claim.x
        ways = [(referee.best.candidate.x - x) * ~space.integer] if referee.best else []
        ways += [sign * axis for axis in np.eye(len(x))[~space.integer][:_FEW_DECISIONS] for sign in (1, -1)]
        # Beside an edge, the answer keeps a distance that another solver's tolerance will respect.
        for nudge in _NUDGES[self.edges.note(claim) :]:
            for way in ways:
                if not self._is_matched(claim) and (length := np.abs(way / (np.abs(x) + 1)).max(initial=0)):
                    referee.judge(space.confine(x + nudge * way / length), claim.y)

    def _cut(self, k: int, x: Array, claimed: Array) -> bool:
        if k not in self._cutters:
            return False
        best = min(
            self._bench.checker.surveyor.recent_survey(k, x, claimed).attempts, key=lambda attempt: attempt.value
        )
        if not math.isfinite(best.value) or (cut := self._cutters[k].against(x, best.y, claimed)) is None:
            return False
        self._relaxation.cut(cut)
        return True
