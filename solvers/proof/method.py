"""`method="exact"` for any model: bound with the relaxation, check its point, cut it off if it fails, and repeat."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.solvers.checks import Answer
from stackelberg.solvers.errors import OptionError
from stackelberg.solvers.followers.certificates import GlobalReply
from stackelberg.solvers.hybrid.method import Hybrid
from stackelberg.solvers.hybrid.settings import Settings
from stackelberg.solvers.results import Proof
from stackelberg.solvers.search.stop import SearchStoppedError
from stackelberg.solvers.symbolic.classes import Player, classified
from stackelberg.solvers.symbolic.scales import least_size
from stackelberg.solvers.symbolic.scip import Outcome
from stackelberg.solvers.workbench import Workbench

from .relaxation import Relaxation

# The first attempt is brief. If it fails, the search gets its share of the time, and then the proof the rest.
_FIRST_NODES, _FIRST_ROUNDS, _FIRST_SHARE, _SEARCH_SHARE = 3000, 12, 0.3, 0.4
_MOST_NODES, _MOST_ROUNDS = 1_000_000, 200
_ROOM, _NUDGES, _FEW_DECISIONS = 1e-2, (1e-7, 1e-5), 3


class Prover:
    """A strategy that leaves what it has shown in `proof`. Costs are the leader's objective, as it is minimised."""

    def __init__(self, gap: float, seed: int) -> None:
        self._gap, self._seed = gap, seed
        self._bound = -math.inf
        self.proof = Proof(gap_tolerance=gap)

    def __call__(self, bench: Workbench) -> Answer | None:
        self._bench, self._players = bench, classified(bench.problem)
        _require_provable(self._players)
        self._replies = [GlobalReply(player, self._seed) for player in self._players[1:]]
        bench.checker.certifiers = list(self._replies)
        self._search = Hybrid(bench, Settings())
        with bench.budget.searching():
            self._relaxation = Relaxation(bench.problem, self._players)
            self._briefly(_FIRST_SHARE, lambda: self._tighten(_FIRST_NODES, _FIRST_ROUNDS))
            if not self._closed():
                self._briefly(_SEARCH_SHARE, self._search.run)
                self._tighten(_MOST_NODES, _MOST_ROUNDS)
        answer = bench.checker.best_of(bench.scorer.finalists, self._search.referee.best)
        self.proof = self._concluded(answer)
        return answer

    def _briefly(self, share: float, work: Callable[[], None]) -> None:
        with suppress(clock.OutOfTimeError), clock.at_most(share * clock.seconds_left()):
            work()
        self._bench.budget.check()

    def _size(self, answer: Answer) -> tuple[float, float]:
        """What a gap is a share of, and the least that this may be."""
        problem, found = self._bench.problem, answer.candidate
        least = least_size(problem.leader, found.x, found.y, problem.reply_bounds)
        return max(abs(problem.leader.goal.stated(found.cost)) / problem.leader.goal.unit, least), least

    def _closed(self) -> bool:
        best, bound = self._search.referee.best, self._bound
        return best is not None and abs(best.candidate.cost - bound) <= self._gap * self._size(best)[0] / 2

    def _tighten(self, most_nodes: int, most_rounds: int) -> None:
        budget, referee, coefficients = self._bench.budget, self._search.referee, self._relaxation.objective_size
        for _ in range(most_rounds):
            if self._closed():
                return
            budget.check()
            before, size = referee.best, self._size(referee.best)[0] if referee.best else coefficients
            unit = float(np.clip(size, 1e-3 * coefficients, coefficients))
            # The best point stays inside the relaxation, so that a bound which excludes it shows a failure.
            cost = before.candidate.cost if before else math.inf
            target, ceiling = (cost - self._gap * size / 4) / unit, (cost + _ROOM * size) / unit
            with clock.at_most(0.7 * clock.seconds_left()):
                found = self._relaxation.model(unit, self._seed).solve(target, ceiling, most_nodes, budget.spent)
            self._bound = max(self._bound, found.bound * unit)
            budget.under_way = True
            if found.interrupted:
                budget.cut_short = True
                raise SearchStoppedError
            cut = self._examine(found)
            if not (cut or referee.gained_on(before)):
                return

    def _examine(self, found: Outcome) -> bool:
        """Have the relaxation's best point judged. Says whether a cut now excludes it."""
        if not found.points or self._closed():
            return False
        bench, problem = self._bench, self._bench.problem
        x, y = np.split(found.points[0][: problem.leader.size + problem.reply_size], [problem.leader.size])
        x, y = bench.space.confine(x), y.clip(*problem.reply_bounds)
        self._search.referee.judge(x, y)
        if not self._closed():
            self._search.polish(x, y)
        if self._closed():
            return False
        cuts = sum(self._cut(k, x, y[own]) for k, own in enumerate(problem.slices))
        if not cuts:
            self._step_off_a_tie(x, y)
        return cuts > 0

    def _step_off_a_tie(self, x: Array, y: Array) -> None:
        """Where a follower is about to switch replies, the last digits of x decide which one it takes."""
        referee, reach = self._search.referee, np.abs(x) + 1
        ways = [referee.best.candidate.x - x] if referee.best else []
        ways += [sign * axis for axis in np.eye(len(x))[:_FEW_DECISIONS] for sign in (1, -1)]
        for nudge in _NUDGES:
            for way in ways:
                if not self._closed() and (length := np.abs(way / reach).max(initial=0)):
                    referee.judge(self._bench.space.confine(x + nudge * way / length), y)

    def _cut(self, k: int, x: Array, claimed: Array) -> bool:
        player, reply = self._players[k + 1], self._replies[k]
        if player.kind in ("linear", "convex"):
            return False
        survey, _ = self._bench.checker.survey(k, x, claimed)
        best = min(survey.attempts, key=lambda attempt: attempt.value)
        if not math.isfinite(best.value) or (point := reply.cut_point(x, best.y, claimed)) is None:
            return False
        self._relaxation.cut(player, reply.escapes(), point)
        return True

    def _concluded(self, answer: Answer | None) -> Proof:
        goal, bound = self._bench.problem.leader.goal, self._bound
        kinds = tuple(player.kind for player in self._players[1:])
        proof = replace(self.proof, followers=kinds)
        if answer is None:
            return replace(proof, infeasible=bound == math.inf)
        size, least = self._size(answer)
        if bound > answer.candidate.cost + max(self._gap, 1e-5) * size:
            doubt = (
                "The proof is withdrawn: SCIP's bound excludes a point that passed the check, so one of the two has "
                "lost its digits. Tighten the variables' bounds, or rescale them to about 1."
            )
            return replace(proof, doubt=doubt)
        if bound == -math.inf:
            return proof
        stated = goal.stated(min(bound, answer.candidate.cost))
        return replace(proof, bound=stated, minimises=goal.sign > 0, gap_floor=least * goal.unit)


def _require_provable(players: list[Player]) -> None:
    reasons = [f"{p.program.level.name} has integer variables" for p in players[1:] if p.kind == "integer"]
    if reasons := reasons or [player.obstacle for player in players if player.obstacle]:
        raise OptionError(f"The exact method does not apply. {reasons[0]}. Use method auto, which then runs hybrid.")
