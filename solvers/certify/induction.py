"""Backward induction over every move, where all levels are finite. The last may instead be linear.

A move is best once the later levels have replied to it. Of equally good ones, the earliest player that cares picks.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Indices, Mask
from stackelberg.models.forms import Dependence, Form, add_into, depend_on, expanded
from stackelberg.solvers.backends.highs import LiveModel
from stackelberg.solvers.problem.lattice import every_move
from stackelberg.solvers.problem.linear import Coefficients, Lp
from stackelberg.solvers.problem.matrices import multiple_of
from stackelberg.solvers.problem.players import Player
from stackelberg.solvers.problem.problem import Problem

from .linear import confirmed_optimum, leniently_solved
from .tolerances import ACCURACY, FEASIBLE, GROSS_TIE

_MOST_MOVES, _NUMBERS_AT_ONCE = 200_000, 4_000_000
# The most outcomes that are listed, where each takes arithmetic and where each takes a linear program.
_MOST_OUTCOMES, _MOST_PROGRAMS = 3e7, 2e5


class _Level(NamedTuple):
    """Each of the `profiles` has a move of every player, for these `places`. The last player's varies fastest."""

    players: list[Player]
    places: Indices
    profiles: Array
    shape: tuple[int, ...]


class Induction:
    """An outcome is a point, which is NaN where the players have no reply. It `is_sure` unless a solve left a doubt."""

    def __init__(self, problem: Problem, levels: list[_Level], last: "LinearLevel | None") -> None:
        self._problem, self._levels, self._last = problem, levels, last
        self._tie = ACCURACY.tie if last else GROSS_TIE

    @property
    def is_sure(self) -> bool:
        return not (self._last and self._last.has_doubt)

    def best(self, show: Callable[[Array], None]) -> None:
        """Show each better outcome of the whole game. Once it returns, the last one is the best."""
        start = np.zeros((1, self._problem.size))
        if not self._problem.leader.size:
            found = self._resolved(0, start)[0]
            return None if np.isnan(found).any() else show(found)
        leader, level = self._problem.leader, self._levels[0]
        floors, least, is_opposed = np.full(len(level.profiles), -math.inf), math.inf, opposes_leader(self._problem)
        count = 1 if is_opposed else max(int(_NUMBERS_AT_ONCE / 20 / self._problem.size / self._breadth(1)), 1)
        while len(places := np.flatnonzero(floors < least)):
            taken = places[np.argsort(floors[places], kind="stable")[:count]]
            outcomes, floors[taken] = self._resolved(1, self._moved(start, level, taken)), math.inf
            if (costs := costs_of(leader, outcomes)[0]).min() < least:
                least = float(costs.min())
                show(outcomes[costs.argmin()])
            if is_opposed and not np.isnan(outcomes).any() and len(places := np.flatnonzero(floors < least)):
                floors[places] = np.maximum(floors[places], self._suffered(places, outcomes[0]))
        return None

    def _suffered(self, places: Indices, outcome: Array) -> Array:
        """An opponent harms each of these decisions at least as much as it would with its move in this outcome."""
        found, (opponent,) = list[Array](), self._levels[1].players
        for part in np.array_split(places, len(places) * len(outcome) // _NUMBERS_AT_ONCE + 1):
            points = self._moved(outcome[None], self._levels[0], part)
            points[~self._may_hold(1, points)] = np.nan
            costs = costs_of(self._problem.leader, points := self._resolved(2, points))[0]
            found.append(np.where(np.isfinite(costs_of(opponent, points)[0] + costs), costs, -math.inf))
        return np.concatenate(found)

    def _breadth(self, depth: int) -> int:
        return math.prod(len(level.profiles) for level in self._levels[depth:])

    def _resolved(self, depth: int, points: Array) -> Array:
        """With the replies of this level and the later ones."""
        if depth == len(self._levels):
            return self._last.replies(points) if self._last else points
        level, found = self._levels[depth], points * np.nan
        live, count = np.flatnonzero(~np.isnan(points).any(axis=1)), len(level.profiles)
        for part in np.array_split(
            live, min(len(live) * count * points.shape[1] // _NUMBERS_AT_ONCE, len(live) - 1) + 1 or 1
        ):
            clock.check()
            tried = self._moved(points[part], level, np.arange(count))
            # A rival's own rows do not bar a deviation.
            tried[~self._may_hold(depth, tried) & (len(level.players) == 1)] = np.nan
            outcomes = self._resolved(depth + 1, tried)
            is_kept = self._equilibria(level, outcomes)
            for player in (each for earlier in self._levels[: depth + 1] for each in earlier.players):
                costs, highest = (each.reshape(-1, count) for each in costs_of(player, outcomes, self._tie))
                is_kept &= costs <= np.where(is_kept, highest, np.inf).min(axis=1, keepdims=True, initial=np.inf)
            chosen = outcomes[np.arange(len(part)) * count + is_kept.argmax(axis=1)]
            found[part] = np.where(is_kept.any(axis=1, keepdims=True), chosen, np.nan)
        return found

    def _equilibria(self, level: _Level, outcomes: Array) -> Mask:
        is_kept = np.ones((len(outcomes) // len(level.profiles), *level.shape), bool)
        for axis, player in enumerate(level.players, 1):
            costs, highest = (each.reshape(is_kept.shape) for each in costs_of(player, outcomes, self._tie))
            is_kept &= (costs < np.inf) & (costs <= highest.min(axis=axis, keepdims=True))
        return is_kept.reshape(-1, len(level.profiles))

    def _may_hold(self, depth: int, points: Array) -> Mask:
        """By the first player's rows that no later reply can change."""
        player = self._levels[depth].players[0]
        known = np.concatenate([level.places for level in self._levels[: depth + 1]])
        is_early = ~depend_on(player.program.rows, ~np.isin(player.columns, known))
        terms = player.sized.functions.terms_at(points[:, player.columns])
        misses = player.sized.excess(player.sized.values(terms)) / player.sized.sizes(terms)
        return np.asarray((misses[1:][is_early] <= FEASIBLE).all(axis=0))

    @staticmethod
    def _moved(points: Array, level: _Level, taken: Indices) -> Array:
        moved = np.repeat(points, len(taken), axis=0)
        moved[:, level.places] = np.tile(level.profiles[taken], (len(points), 1))
        return moved


def induction_for(problem: Problem) -> Induction | None:
    """None unless it applies, and the outcomes are few enough."""
    groups = [[problem.leader]] * bool(problem.leader.size) + [
        [problem.followers[k] for k in each] for each in problem.levels
    ]
    moves = [[every_move(player, _MOST_MOVES) for player in group] for group in groups]
    levels = [_level(group, each) for group, each in zip(groups, moves, strict=True)]
    if not all(finite := levels[:-1]) or problem.has_duals:
        return None
    counts = [len(level.profiles) for level in levels if level]
    # Against an opponent, only a few of the leader's decisions need all replies.
    count = math.prod(counts[1:]) if opposes_leader(problem) and len(levels) > 2 else math.prod(counts)
    if levels[-1] and count <= _MOST_OUTCOMES:
        return Induction(problem, [*filter(None, levels)], None)
    earlier, count = [player for group in groups[:-1] for player in group], count // (counts[-1] if levels[-1] else 1)
    last = linear_level(problem, groups[-1], earlier) if finite and count <= _MOST_PROGRAMS else None
    return Induction(problem, [*filter(None, finite)], last) if last else None


def _level(players: list[Player], moves: Sequence[Array | None]) -> _Level | None:
    shape = tuple(0 if each is None else len(each) for each in moves)
    if not 0 < math.prod(shape) <= _MOST_MOVES:
        return None
    profiles = np.array([*map(np.concatenate, product(*moves))])  # type: ignore[arg-type]
    return _Level(players, np.concatenate([p.columns[p.program.own] for p in players]), profiles, shape)


def costs_of(player: Player, points: Array, tie: float = 0.0) -> tuple[Array, Array]:
    """Each is infinite unless the player's rows hold. With the most that would tie with it."""
    own, given = (points[:, player.columns[player.program.own == is_own]] for is_own in (True, False))
    costs, misses = player.measure(own, given)
    holds = (misses <= FEASIBLE) & ~np.isnan(points).any(axis=1)
    return np.where(holds, costs, np.inf), np.where(holds, player.measure(own, given, tie)[0] if tie else costs, np.inf)


def opposes_leader(problem: Problem) -> bool:
    """Whether the leader loses whatever the second mover gains, and has no row that a reply could break."""
    leader, first = problem.leader.program.expanded, problem.levels[0]
    if len(first) > 1 or not problem.leader.size or depend_on(leader.rows, ~leader.own).any():
        return False
    forms = expanded([leader.objective, *problem.shared(first[0], [problem.followers[first[0]].program.objective])])
    return multiple_of(*map(Dependence(forms, ~leader.own).part, forms)) < 0


class LinearLevel:
    """Followers who ignore each other. The `earlier` players that care about their ties break them, in turn."""

    def __init__(self, followers: list[Player], joint: Coefficients, earlier: list[Coefficients], own: Mask) -> None:
        self._followers, self._joint, self._earlier, self._own = followers, joint, earlier, own
        self._models, self._known = [LiveModel() for _ in range(1 + len(earlier))], dict[bytes, Array]()
        self.has_doubt, self.has_ties_to_break = False, bool(earlier)

    def keys(self, points: Array) -> Array:
        """One row a point. Where two rows agree, so do the replies."""
        return np.hstack([each.keys(points) for each in (self._joint, *self._earlier)]) + 0.0

    def replies(self, points: Array) -> Array:
        live, points = np.flatnonzero(~np.isnan(points).any(axis=1)), points.copy()
        for i, key in zip(live, map(np.ndarray.tobytes, self.keys(points[live])), strict=True):
            if key not in self._known:
                self._known[key] = self._reply(points[i])
            points[i, self._own] = self._known[key]
        for follower in self._followers:
            points[np.isinf(costs_of(follower, points)[0])] = np.nan
        return points

    def _reply(self, point: Array) -> Array:
        clock.check()
        if (optimum := confirmed_optimum(self._models[0], lp := self._joint.at(point))) is None:
            claim = leniently_solved(self._models[0], lp)
            self.has_doubt |= claim.status not in ("infeasible", "unbounded")
            return np.full(self._own.sum(), np.nan) if claim.point is None else claim.point
        for model, player in zip(self._models[1:], self._earlier, strict=True):
            face, wishes = optimum.face(), player.at(point)
            if found := confirmed_optimum(model, lp := _within(face, wishes)):
                optimum = found
            else:
                self.has_doubt |= leniently_solved(model, lp).status != "infeasible"
        return optimum.point


def _within(face: Lp, wishes: Lp) -> Lp:
    rows = sparse.vstack([face.matrix, wishes.matrix], format="csr")
    low, high = np.append(face.low, wishes.low), np.append(face.high, wishes.high)
    return face._replace(cost=wishes.cost, matrix=rows, low=low, high=high)


def linear_level(problem: Problem, followers: list[Player], earlier: list[Player]) -> LinearLevel | None:
    own = np.isin(np.arange(problem.size), np.concatenate([f.columns[f.program.own] for f in followers]))
    programs, others = ([problem.in_point(player, own).expanded for player in each] for each in (followers, earlier))
    is_apart = not any(own[f.columns[~f.program.own]].any() for f in followers)
    if not (is_apart and all(p.properties.linear for p in (*programs, *others))) or any(f.choices for f in followers):
        return None
    cost = Form()
    for program in programs:
        add_into(cost, program.properties.moves.part(program.objective))
    joint = replace(programs[0], objective=cost, rows=(), equality=np.zeros(0, bool))
    for program in programs:
        joint = joint.with_rows(program.rows, program.equality)
    wishes = [replace(each, objective=each.properties.moves.part(each.objective)) for each in others]
    caring = [each for each in wishes if each.properties.binding.any() or np.isnan(multiple_of(each.objective, cost))]
    return LinearLevel(followers, Coefficients(joint), list(map(Coefficients, caring)), own)
