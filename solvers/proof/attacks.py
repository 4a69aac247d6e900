"""A zero-sum attack of a few binary decisions on a linear follower, by branch and bound over sets of targets.

A reply that meets the rows whether or not each target of a set is hit answers every attack within that set. So its
cost bounds them all, and the best such reply is one linear program. No big M is needed.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Indices, Mask
from stackelberg.models.forms import Form, depend_on, is_linear, number, substituted, variables_in, without_constant
from stackelberg.solvers.backends.highs import LiveModel, linear_program
from stackelberg.solvers.certify.incumbent import Incumbent
from stackelberg.solvers.certify.linear import leniently_solved
from stackelberg.solvers.problem.functions import as_matrix
from stackelberg.solvers.problem.linear import Coefficients, Lp
from stackelberg.solvers.problem.matrices import multiple_of
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.reductions.joint import joint_follower

_MOST_HIT, _MOST_ATTACKS, _ROOM = 6, 1e10, 1e-7
# Each group is a range of the targets in their order, with how many of those are hit.
_Groups = tuple[tuple[int, int, int], ...]


class Attack(NamedTuple):
    """The leader's cost is −`weight` × the value of the `lp`, and its own rows are `rows`·x ≤ `limits`.

    A row of the `lp` holds where its `target` has its `state`. One with the target −1 always does.
    """

    lp: Lp
    target: Indices
    state: Array
    weight: float
    rows: Array
    limits: Array
    most_hit: int


def attack_in(problem: Problem) -> Attack | None:
    leader, count = problem.leader.program.expanded, problem.leader.size
    spans = problem.leader.upper - problem.leader.lower
    if not (problem.has_binary_decisions and problem.has_plain_linear_followers):
        return None
    if variables_in(problem.leader.program.forms) & {*np.flatnonzero(spans == 0).tolist()}:
        return None
    joint = joint_follower(problem).program.expanded
    if not all(map(is_linear, [*leader.forms, joint.objective])) or depend_on(leader.rows, ~leader.own).any():
        return None
    weight = -multiple_of(without_constant(leader.objective), without_constant(joint.objective))
    slopes, constants = as_matrix(leader.rows, count)
    rows, limits = (np.concatenate([part, -part[leader.equality]]) for part in (slopes.toarray(), -constants))
    most = linear_program(-np.ones(count), rows, (-np.inf, limits), (0, spans)).bound if len(rows) else -spans.sum()
    if not (weight > 0 and 0 <= (most := _ROOM - most) < _MOST_HIT + 1):
        return None
    versions = list[tuple[Form, bool, int, float]]()
    for row, equal in zip(joint.rows, joint.equality, strict=True):
        if len(targets := [j for j in variables_in([row]) if j < count]) > 1:
            return None
        versions += [(substituted([row], {j: number(v)})[0], equal, j, v) for j in targets for v in (0, 1)]
        versions += [(row, equal, -1, 0)] * (not targets)
    forms, equality, target, state = zip(*versions, strict=True)
    coefficients = Coefficients(replace(joint, rows=forms, equality=np.array(equality)))
    if math.comb(count, min(int(most), count // 2)) > _MOST_ATTACKS or not coefficients.binding.all():
        return None
    lp = coefficients.at(np.zeros(problem.size))
    return Attack(
        lp, np.array(target), np.array(state), weight, rows, limits + _ROOM * np.abs(rows).sum(axis=1), int(most)
    )


class AttackTree:
    """`bound` holds at any time."""

    def __init__(self, attack: Attack, incumbent: Incumbent, gap: float) -> None:
        self._attack, self._incumbent, self._gap, self._model = attack, incumbent, gap, LiveModel()
        count = incumbent.problem.leader.size
        self._open: list[tuple[float, _Groups]] = [
            (-math.inf, ((0, count, hit),)) for hit in range(attack.most_hit, -1, -1)
        ]
        self._closed, self._order, self._harm = math.inf, np.arange(count), np.arange(count + 1.0)
        self._rank_targets()

    @property
    def bound(self) -> float:
        return min(self._closed, *(bound for bound, _ in self._open), math.inf)

    def run(self) -> None:
        incumbent, claimed, leader = self._incumbent, None, self._incumbent.problem.leader
        while self._open and not incumbent.budget.spent():
            if incumbent.budget.best != claimed:
                claimed = incumbent.budget.best
                incumbent.secure()
            (bound, groups), best = self._open[-1], incumbent.best
            enough = best.candidate.cost - self._gap * best.size / 4 if best else math.inf
            is_allowed, widest = self._is_allowed(groups), max(groups, key=self._doubt)
            bound = max(bound, self._cost(*self._states(groups))) if is_allowed else math.inf
            if bound < enough and not self._doubt(widest):
                incumbent.judge(np.clip(self._states(groups)[1], leader.lower, leader.upper), None)
            self._open.pop()
            if bound >= enough or not self._doubt(widest):
                self._closed = min(self._closed, bound)
            else:
                self._open += [(bound, child) for child in self._children(groups, widest)]

    def _rank_targets(self) -> None:
        """By how far the reply to no attack is from meeting their rows once hit, so that the harmless lie together."""
        attack, nothing = self._attack, np.zeros(len(self._order), bool)
        if (reply := self._model.solve(self._lp(~nothing, nothing)).point) is not None:
            values, kept = attack.lp.matrix @ reply, attack.target >= 0
            misses = np.maximum(values - attack.lp.high, attack.lp.low - values).clip(0)
            misses /= np.abs(sparse.csr_array(attack.lp.matrix)).max(axis=1).toarray().ravel().clip(1e-300)
            harm = np.bincount(attack.target[kept], misses[kept], len(nothing))
            self._order = np.argsort(-harm, kind="stable")
            self._harm = np.cumsum(np.append(0, harm[self._order] + 0.2 * (harm.mean() or 1.0)))

    def _doubt(self, group: tuple[int, int, int]) -> float:
        first, end, hit = group
        return float(self._harm[end] - self._harm[first]) if 0 < hit < end - first else 0.0

    def _children(self, groups: _Groups, split: tuple[int, int, int]) -> list[_Groups]:
        (first, end, hit), others = split, [group for group in groups if group is not split]
        middle = int(np.clip(self._harm.searchsorted((self._harm[first] + self._harm[end]) / 2), first + 1, end - 1))
        shares = range(max(hit - (end - middle), 0), min(hit, middle - first) + 1)
        return [(*others, *(g for g in ((first, middle, n), (middle, end, hit - n)) if g[2])) for n in shares]

    def _is_allowed(self, groups: _Groups) -> bool:
        rows = self._attack.rows
        least = sum(np.sort(rows[:, self._order[a:b]])[:, :hit].sum(axis=1) for a, b, hit in groups)
        return all(hit <= b - a for a, b, hit in groups) and bool(np.all(least <= self._attack.limits))

    def _states(self, groups: _Groups) -> tuple[Mask, Mask]:
        """Which targets may be spared, and which hit."""
        spared, struck = np.ones(len(self._order), bool), np.zeros(len(self._order), bool)
        for first, end, hit in groups:
            spared[self._order[first:end]], struck[self._order[first:end]] = hit < end - first, hit > 0
        return spared, struck

    def _lp(self, spared: Mask, struck: Mask) -> Lp:
        lp, target, state = self._attack[:3]
        holds = (target < 0) | np.where(state, struck[target], spared[target])
        return lp._replace(low=np.where(holds, lp.low, -np.inf), high=np.where(holds, lp.high, np.inf))

    def _cost(self, spared: Mask, struck: Mask) -> float:
        """The least for the leader. A single attack that leaves no reply does not count."""
        lp, is_single = self._lp(spared, struck), not (spared & struck).any()
        found = leniently_solved(self._model, lp) if is_single else self._model.solve(lp)
        clock.check()
        if found.status == "solved":
            return -self._attack.weight * found.bound
        return math.inf if found.status == "infeasible" and is_single else -math.inf
