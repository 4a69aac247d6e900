"""Is this reply best? A search suggests one. Multipliers, optimality conditions or a global bound prove it."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Mask
from stackelberg.models.forms import depend_on, is_linear, size_of
from stackelberg.solvers.backends.barrier import Barrier
from stackelberg.solvers.backends.conditions import examined
from stackelberg.solvers.backends.highs import FEW_CUTS, PRECISE, Highs
from stackelberg.solvers.backends.outcome import Accuracy, Limits, Outcome
from stackelberg.solvers.backends.scip.session import in_stages
from stackelberg.solvers.backends.table import INTERVALS, SCIP
from stackelberg.solvers.budget import Budget
from stackelberg.solvers.problem.algebra.reading import is_readable
from stackelberg.solvers.problem.linear import Lp
from stackelberg.solvers.problem.matrices import middle_sizes
from stackelberg.solvers.problem.scales import is_below_finest, least_size
from stackelberg.solvers.problem.sizes import ROUNDING
from stackelberg.solvers.reductions.restatements import capped
from stackelberg.solvers.replies.attempts import Attempt, Survey
from stackelberg.solvers.replies.multistart import THOROUGH, Multistart

from .linear import Optimum, confirmed_optimum
from .regret import regret_in_small_terms
from .tolerances import (
    ACCURACY,
    BLUNT_TIE,
    BOUND_ROUNDING,
    EXACT,
    FEASIBLE,
    FINEST_TIE,
    GROSS_TIE,
    LAST_DIGITS,
    LENIENCY,
    MOST_YIELDING,
    REPLY_GAP,
    RESOLVED,
    ROUNDING_SPENT,
    WIDEST_LENIENCY,
    WIDEST_TIE,
)

# What SCIP gets for a point of a search, and for the answer.
_EFFORT, _FINAL_EFFORT = Limits(seconds=2.0, nodes=2000), Limits(seconds=6.0, nodes=50_000)
# After this many points in a row that SCIP could not settle, it waits for the answer.
_PATIENCE = 3
# A penalty that is this many times the objective is as good as any larger one, and leaves SCIP its digits.
_MOST_PENALTY = 1e5
_HARD, _REMEMBERED, _FEW, _LARGE = 4 * THOROUGH, 8, 6, 100


class Finding(NamedTuple):
    """A feasible reply that costs at most the `ceiling` is proven best. A linear follower also has its `optimum`."""

    survey: Survey
    ceiling: float = -math.inf
    optimum: Optimum | None = None


class _Bound(NamedTuple):
    value: float
    points: list[Array]
    final: bool
    size: float


class BestReply:
    """Of one follower. Without a `seed` for SCIP, only a convex one is proven here.

    Unless it `is_unnamed`, every reply goes through the solver that the user has named. The leader uses the
    variables that are `felt`.
    """

    def __init__(self, multistart: Multistart, is_unnamed: bool, seed: int | None, felt: Mask) -> None:
        self.multistart, self._player, self._seed = multistart, multistart.follower.player, seed
        self._is_unnamed, self._bounds, self._unsettled = is_unnamed, dict[bytes, _Bound](), 0
        self._thorough, self._felt = deque[tuple[bytes, Finding]](maxlen=_REMEMBERED), felt

    def find(self, x: Array, claimed: Array | None, known: Sequence[Array], starts: int, budget: Budget) -> Finding:
        """`x` is what it takes as given. The `claimed` and `known` replies are among the starts."""
        if self._is_unnamed and self._player.is_linear and (found := self._by_linear_program(x)):
            return found
        if self._is_unnamed and self._is_large_and_smooth and (found := self._by_barrier(x)):
            return found
        found = self.by_conditions(x, claimed, EXACT) if claimed is not None and self._is_unnamed else None
        if found and found.survey.best.outcome == "strict":
            return found
        found = self.recent(x) if self._is_unnamed else None
        if found and found.ceiling > -math.inf and found.survey.has_found(claimed):
            return found
        fresh, multistart, final = self.multistart.follower.starts(x), self.multistart, budget.closing

        def searched(hints: list[Array], starts: int) -> Survey:
            survey = multistart.survey(x, hints, starts, lambda: budget.overdue)
            tie = min(survey.tolerance, WIDEST_TIE * ACCURACY.tie_at(survey.best.value))
            return self._survey(x, survey.best, survey.attempts, tie)

        hints = [next(fresh) if claimed is None else claimed]
        hints += [next(fresh), next(fresh)] if starts >= THOROUGH and multistart.uses(starts) else []
        survey = searched([*hints, *known], starts)
        if self._seed is None:
            return Finding(survey)
        if _is_unsettled(survey) and (claimed is not None or (starts >= THOROUGH and self._needs_intervals)):
            return self._by_bound(x, survey, final)
        if not (starts >= THOROUGH and survey.best.solved):
            return Finding(survey)
        ceiling, better = self._ceiling(x, survey, final)
        if better or (final and ceiling == -math.inf and multistart.uses(starts)):
            again = searched([*better, survey.best.y, hints[0]], starts if better else _HARD)
            if better and self._needs_intervals and _is_unsettled(again):
                return self._by_bound(x, again, final)
            if better or again.best.solved or again.best.value < survey.best.value - survey.tolerance:
                survey, ceiling = again, self._ceiling(x, again, final)[0] if again.best.solved else -math.inf
        self._thorough.append((x.tobytes(), found := Finding(survey, ceiling)))
        return found

    def _by_bound(self, x: Array, survey: Survey, final: bool) -> Finding:
        """At a cusp or a jump the optimality conditions cannot speak, but a bound can."""
        settled = replace(survey, best=replace(survey.best, outcome="flat"))
        ceiling, better = self._ceiling(x, settled, final)
        if better and self._needs_intervals:
            value, violation = self._player.measure_one(better[0], x, LAST_DIGITS)
            if violation <= FEASIBLE:
                best = Attempt(better[0], value, "flat")
                settled = replace(survey, best=best, attempts=[*survey.attempts, best])
                ceiling = self._ceiling(x, settled, final)[0]
        return Finding(settled if ceiling > -math.inf else survey, ceiling)

    def is_beaten_by_a_hair(self, x: Array, y: Array) -> bool:
        """Whether whole numbers miss a row, and another reply that misses about as little is better."""
        player = self._player
        if not (self._is_unnamed and player.is_linear):
            return False
        lp = self._highs.coefficients.at(point := player.lifted_point(y, x))
        return self._as_leniently(lp, point[player.lifted.program.own]) is not None

    def _as_leniently(self, lp: Lp, point: Array) -> Optimum | None:
        """A clearly better one, with the tolerance that this point has needed. HiGHS grants it to some rows only."""
        if not lp.integer.any():
            return None
        sizes, finest, slides = middle_sizes(lp.matrix), self._player.finest, ~lp.integer & (lp.lower < point)
        misses = (lp.matrix @ point - lp.high) / sizes
        # A continuous variable misses its row by rounding, and not by a tolerance.
        misses[(abs(lp.matrix) @ (slides & (point < lp.upper)) > 0) & (misses < BOUND_ROUNDING / 10)] = 0
        if not (missed := misses.max(initial=0)) > 0:
            return None
        found = confirmed_optimum(self._highs.model, lp._replace(high=lp.high + 10 * missed * sizes), finest=finest)
        return found if found and lp.cost @ (point - found.point) > RESOLVED * finest else None

    def recent(self, x: Array) -> Finding | None:
        """A thorough finding, if one was made here."""
        return next((found for at, found in reversed(self._thorough) if at == x.tobytes()), None)

    def by_conditions(
        self,
        x: Array,
        y: Array,
        accuracy: Accuracy = ACCURACY,
        multipliers: Array | None = None,
        curvature: bool = True,
    ) -> Finding | None:
        """A convex follower's reply is best if it meets the optimality conditions."""
        player = self._player
        value, violation = player.measure_one(y, x, LAST_DIGITS)
        if not (player.is_convex and violation <= FEASIBLE):
            return None
        met = examined(player.program, player.program.joined(y, x), accuracy, multipliers, curvature)
        best, tie = Attempt(y, value + met.overreach, met.kind, met.multipliers), WIDEST_TIE * ACCURACY.tie_at(value)
        return self._proven(x, self._survey(x, best, [best], tie)) if best.solved else None

    def _survey(self, x: Array, best: Attempt, attempts: list[Attempt], tie: float) -> Survey:
        """A large part of the objective must not make a tie of what its finest term decides."""
        player = self._player
        if tie > FINEST_TIE * player.finest:
            tie = min(tie, np.fmax(FINEST_TIE * player.finest, GROSS_TIE * player.gross_at(best.y, x)))
        for other in attempts if best.solved and tie > BLUNT_TIE * player.finest else ():
            regret = regret_in_small_terms(player, best.y, other.y, x) if other.solved else None
            best = other if regret and regret.loss > regret.tie else best
        return Survey(best, attempts, tie, WIDEST_LENIENCY * player.finest)

    def _proven(self, x: Array, survey: Survey, optimum: Optimum | None = None) -> Finding:
        is_resolved = is_below_finest(survey.tolerance / RESOLVED, self._player, survey.best.y, x)
        return Finding(survey, survey.best.value + survey.tolerance if is_resolved else -math.inf, optimum)

    def _by_linear_program(self, x: Array) -> Finding | None:
        if (found := self.recent(x)) and found.optimum:
            return found
        player, highs = self._player, self._highs
        lp = highs.coefficients.at(player.lifted_point(player.start, x))
        widened = (lp._replace(high=lp.high + rounding) for rounding in self._roundings)
        optima = (confirmed_optimum(highs.model, each, finest=player.finest) for each in widened)
        if not (optimum := next(filter(None, optima), None)):
            return None
        optimum = self._as_leniently(optimum.lp, optimum.point) or optimum
        value, violation = player.measure_one(y := optimum.point[: player.size], x, LAST_DIGITS)
        if violation > FEASIBLE:
            return None
        # Costs that the decision changes may cancel, and leave only rounding.
        is_sharp = (is_unique := optimum.is_unique) and is_linear(player.program.objective)
        tie = ACCURACY.tie_at(value, 0.0 if is_sharp else self.multistart.spread_around(x, y))
        best = Attempt(y, value, "strict" if is_unique and np.abs(lp.cost).max() > LENIENCY * tie else "flat")
        self._thorough.append((x.tobytes(), found := self._proven(x, self._survey(x, best, [best], tie), optimum)))
        return found

    def _by_barrier(self, x: Array) -> Finding | None:
        """Its multipliers spare a linear program, and a convex follower needs no further starts."""
        if found := self.recent(x):
            return found
        program = self._player.program
        solved = self._barrier.solve(program.joined(self._player.start, x))
        clock.check()
        for multipliers in (solved.multipliers, None) if solved.points else ():
            if found := self.by_conditions(x, solved.points[0], ACCURACY, multipliers, curvature=False):
                # A follower that yields to no tilt of its costs has no other best reply that the leader would feel.
                if self._barrier.yielding(self._felt) < MOST_YIELDING:
                    best = replace(found.survey.best, outcome="strict")
                    found = found._replace(survey=replace(found.survey, best=best, attempts=[best]))
                self._thorough.append((x.tobytes(), found))
                return found
        return None

    @cached_property
    def _is_large_and_smooth(self) -> bool:
        player = self._player
        return player.is_convex and player.program.properties.plain and player.size > _LARGE

    @cached_property
    def _barrier(self) -> Barrier:
        return Barrier(self._player.program)

    def _ceiling(self, x: Array, survey: Survey, final: bool) -> tuple[float, list[Array]]:
        """It is −∞ unless the survey's reply is proven. With any points that look better."""
        player, y = self._player, survey.best.y
        if survey.best.multipliers is not None and (found := self.by_conditions(x, y)):
            return found.ceiling, []
        # Where the objective is level at this x, the survey knows what counts as a difference.
        value = player.measure_one(y, x)[0]
        size = max(abs(value) + 10 * least_size(player, y, x), survey.tolerance / REPLY_GAP)
        size = min(size, RESOLVED * player.finest / REPLY_GAP)

        def verdict(bound: _Bound) -> tuple[float, list[Array]]:
            better = [y for y in bound.points if player.measure_one(y, x)[0] < value - survey.tolerance]
            # A bound above a known reply shows that the arithmetic has failed.
            holds = abs(value - bound.value) <= REPLY_GAP * size
            return bound.value + REPLY_GAP * size + survey.tolerance if holds else -math.inf, better

        known, unsettled = self._bounds.get(x.tobytes()), (-math.inf, list[Array]())
        if known and (verdict(known) != unsettled or (known.final and known.size <= 2 * size) or not final):
            return verdict(known)
        if (self._unsettled >= _PATIENCE and not final) or not (self._needs_intervals or SCIP.accepts(player.program)):
            return unsettled
        self._bounds[x.tobytes()] = bound = self._bound(player.program.joined(y, x), value, size, final)
        self._unsettled = self._unsettled + 1 if verdict(bound) == unsettled else 0
        return verdict(bound)

    def _bound(self, point: Array, value: float, size: float, final: bool) -> _Bound:
        program = self._player.program.at(point).expanded
        program = replace(program, objective=capped(program.objective, program.bounds, _MOST_PENALTY * size))
        unit = float(np.clip(size, 1e-3 * size_of(program.objective), size_of(program.objective)))
        target, ceiling = (value - REPLY_GAP * size / 2) / unit, (value + 10 * REPLY_GAP * size) / unit
        limits = (_FINAL_EFFORT if final else _EFFORT)._replace(target=target, ceiling=ceiling)
        found, program = Outcome("failed"), program.in_unit(unit)
        if self._needs_intervals:
            seconds = min(limits.seconds, clock.seconds_left() / 4)
            brief = limits._replace(seconds=seconds, nodes=_EFFORT.nodes, gap=REPLY_GAP * size / unit / 100)
            found = INTERVALS.open(program).solve(program.lower, brief)
        if found.status != "solved" and SCIP.accepts(program):
            found = in_stages(program, limits, self._seed or 0)
        points = [np.where(program.integer, y.round(), y) for y in found.points[:1]]
        return _Bound(found.bound * unit, points, final or found.status != "stopped", size)

    @cached_property
    def _needs_intervals(self) -> bool:
        """SCIP lacks some functions, and needs bounds."""
        player = self._player
        suits_scip = np.isfinite(player.upper - player.lower).all() and SCIP.accepts(player.program)
        return player.size <= _FEW and is_readable(player.program) and not (player.integer.any() or suits_scip)

    @cached_property
    def _roundings(self) -> list[Array]:
        """Whole numbers that miss a row only by its large constant's rounding meet it. If need be, so do others."""
        player, program = self._player, self._player.lifted.program
        is_whole, kept = ~depend_on(program.rows, program.own & ~program.integer), program.properties.binding
        noise = ROUNDING * np.pad(player.gross, (0, len(program.rows) - len(player.gross))) * ~program.equality
        # A continuous decision could spend all of it, and so stop short of the point at which a reply becomes possible.
        noise *= np.where(is_whole & depend_on(program.rows, ~program.integer), ROUNDING_SPENT, 1)
        first, second = (noise * np.where(is_whole, 1, share) for share in (0, ROUNDING_SPENT))
        return [first[kept], second[kept]][: 1 + bool((second - first > BOUND_ROUNDING).any())]

    @cached_property
    def _highs(self) -> Highs:
        return Highs(self._player.lifted.program, PRECISE | FEW_CUTS)


def _is_unsettled(survey: Survey) -> bool:
    return survey.best.outcome == "failed" and math.isfinite(survey.best.value)
