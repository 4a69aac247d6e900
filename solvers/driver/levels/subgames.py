"""A game's outcome as the values in its Pyomo model, and the smaller games that are left once some moves are held."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.models.evaluation import evaluate
from stackelberg.models.multilevel import idle_leader, is_idle
from stackelberg.models.ownership import members
from stackelberg.models.parts import Parts
from stackelberg.models.structure import is_within
from stackelberg.solvers.budget import Budget, Progress
from stackelberg.solvers.certify.audit import Audit, audit
from stackelberg.solvers.certify.deviations import Deviation
from stackelberg.solvers.certify.tolerances import REPLY_GAP
from stackelberg.solvers.options import Options
from stackelberg.solvers.problem.compiling import compiled
from stackelberg.solvers.problem.source import assign, restored
from stackelberg.solvers.results import Result

# A value is 0 below this share of the largest that its variable has had, or this share of the largest in the point.
_RESIDUE, _ROUNDING = 1e-11, 1e-14
# It solves any game. A follower's `order` of 0 with an idle leader makes it a first mover.
Solve = Callable[[Parts, Options, Budget], Result]


class Subgames:
    """Players go by their places in the problem, so that the leader is 0. The duals count as plain variables."""

    def __init__(self, parts: Parts, options: Options, budget: Budget, solve: Solve) -> None:
        self.parts, self.options, self.budget, self._solve = parts, options, budget, solve
        self.problem, self.source = compiled(replace(parts, duals=()), "all")
        self.has_leader = not is_idle(parts.model)
        self.levels = [[0]] * self.has_leader + [[k + 1 for k in level] for level in self.problem.levels]
        self._sizes = np.zeros(self.problem.size)
        self._duals = {id(variable) for variables, _ in parts.duals for variable in members(variables)}

    def places(self, players: Sequence[int]) -> list[int]:
        """Of their decisions, in the point."""
        own = [self.problem.players[k].columns[self.problem.players[k].program.own] for k in players]
        return [
            j
            for j in np.concatenate([[], *own]).astype(int).tolist()
            if id(self.source.variables[j]) not in self._duals
        ]

    @property
    def point(self) -> Array:
        return np.array([variable.value for variable in self.source.variables], float)

    def load(self, point: Array) -> None:
        assign(self.source.variables, point)

    def without_residues(self, point: Array) -> Array:
        """Once it is held, a residue of 1e-17 would be a coefficient that no solver can keep."""
        self._sizes = np.fmax(self._sizes, np.abs(point))
        floors = np.maximum(_RESIDUE * self._sizes, _ROUNDING * np.abs(point).max())
        return np.asarray(np.where(np.abs(point) < floors, 0.0, point).clip(*self.source.bounds))

    def audit(self) -> Audit:
        return audit(self.problem, self.source, *np.split(self.point, [self.problem.leader.size]))

    def objective(self, k: int) -> float:
        return evaluate(self.source.players[k].level.objective.expr)

    def reply(self, depth: int, share: float) -> Result:
        """Load the reply of this level and the later ones. It may take this share of the time that is left."""
        first, *later = self.levels[depth:]
        is_led = len(first) == 1 and later
        return self._solved(first[0] if is_led else None, later if is_led else [first, *later], share)

    def move(self, k: int, share: float, gap: float = REPLY_GAP, warm: bool = False) -> Result:
        """Load the player's best move while the others of its level keep theirs, and the replies to that."""
        later = self.levels[self._depth(k) + 1 :]
        return self._solved(k if later else None, later or [[k]], share, gap, warm)

    def settle(self, k: int, share: float) -> Result:
        """Load the replies to its level's present moves, with their ties going to this player."""
        with self._held(self.places([k])):
            return self.move(k, share)

    def deviations(self, levels: list[list[int]], gap: float = REPLY_GAP) -> Iterator[Deviation]:
        """The outcome stays as it is."""
        players = [k for level in levels for k in level]
        for place, k in enumerate(players):
            # A player of the last level needs far less time than one with a game below it.
            left = sum((i in self.levels[-1]) == (k in self.levels[-1]) for i in players[place:])
            has, level = self.objective(k), self.source.players[k].level
            with restored(self.source.variables):
                best = self.move(k, 1 / (left + 1), gap)
            yield Deviation(level.block.name, int(level.objective.sense), has, best, k in self.levels[-1])

    def _depth(self, k: int) -> int:
        return next(depth for depth, level in enumerate(self.levels) if k in level)

    def _solved(
        self, leader: int | None, later: list[list[int]], share: float, gap: float = REPLY_GAP, warm: bool = False
    ) -> Result:
        clock.check()
        blocks, moving = [each.level.block for each in self.source.players], [k for level in later for k in level]
        followers = tuple(blocks[k] for k in moving)
        duals = [(v, c) for v, c in self.parts.duals if leader is not None and any(is_within(c, b) for b in followers)]
        owners = [(v, b) for v, b in self.parts.owners if any(m is f for m in members(b) for f in followers)]
        first, order = None if leader is None else blocks[leader], [i for i, level in enumerate(later) for _ in level]
        parts = Parts(idle_leader() if first is None else first, followers, duals=duals, owners=owners, order=(*order,))
        free = {*self.places(moving if leader is None else [leader, *moving])}
        priced = {id(variable) for variables, _ in duals for variable in members(variables)}
        held = [j for j, v in enumerate(self.source.variables) if j not in free and id(v) not in priced]
        seconds = None if (left := clock.seconds_left()) == math.inf else max(share * left, 1e-3)
        options = replace(self.options, time_limit=seconds, gap=gap, warmstart=warm, max_evaluations=None)

        def rule(_: Progress) -> bool:
            return self.budget.is_interrupted()

        rule.can_wait = True  # type: ignore[attr-defined]
        with self._held(held):
            found = self._solve(parts, options, Budget(None, seconds, [rule]))
        self.budget.evaluations += 1
        self.load(self.without_residues(self.point))
        return found

    @contextmanager
    def _held(self, places: list[int]) -> Iterator[None]:
        variables = [self.source.variables[j] for j in places if not self.source.variables[j].fixed]
        try:
            for variable in variables:
                variable.fixed = True
            yield
        finally:
            for variable in variables:
                variable.fixed = False
