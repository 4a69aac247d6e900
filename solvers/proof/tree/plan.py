"""Which followers the tree can hold to their best replies, and how."""

from collections.abc import Callable, Sequence

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.solvers.symbolic.classes import Player
from stackelberg.solvers.symbolic.derivatives import depends_on
from stackelberg.solvers.symbolic.scip import Scip

from .branching import Branching
from .cutting import Cutting
from .interdiction import Interdiction, interdiction_in
from .linear import Linear, linear_follower, linear_leader
from .refuter import Refuter


class Plan:
    """Followers go by their places. Of those in `valued`, the leader feels only the value, and wants it low."""

    def __init__(self, players: Sequence[Player]) -> None:
        leader, *followers = players
        self._bounds = bounds = leader.stated.lower, leader.stated.upper
        integer = np.concatenate([player.program.integer for player in players])
        self._integer = integer = np.pad(integer, (0, len(bounds[0]) - len(integer)))
        self.handled = {
            k: found
            for k, player in enumerate(followers)
            if player.program.integer.any() and (found := linear_follower(player)) and self._ends(found)
        }
        self.games = {k: game for k, f in self.handled.items() if (game := interdiction_in(f, bounds, integer))}
        self._leader = linear_leader(leader) if self.games else None
        apart = all(not player.program.level.rivals for player in followers)
        self.valued = {k for k, game in self.games.items() if apart and self._is_zero_sum(game)}
        self.kept_integer = integer.copy()
        for k in self.valued:
            self.kept_integer[self.games[k].own] = False
        self._refuters = dict[int, Refuter]()
        self._may_reorder = len(followers) == 1 and not leader.program.choices and not _has_leaders_rows(followers[0])

    def attach(self, tree: Scip, seconds_left: Callable[[], float]) -> None:
        for k, follower in self.handled.items():
            if k in self.games:
                Cutting(tree, self.games[k], seconds_left, f"follower{k}")
                continue
            if k not in self._refuters:
                self._refuters[k] = Refuter(follower, self._bounds, self._integer)
                self._refuters[k].add_unit_steps()
            Branching(tree, self._refuters[k], seconds_left, f"follower{k}")
        if self.valued and self._leader and self._may_reorder:
            for first, second in self.games[0].dominance(self._leader):
                tree.native.addCons(tree.variables[second] <= tree.variables[first])

    @property
    def took_steps(self) -> bool:
        return any(member.steps.any() for refuter in self._refuters.values() for member in refuter.pool.members)

    def confine_to_limit(self, model: Scip, point: Array) -> None:
        """Hold a model to the alternatives that a point takes, without the steps that made them strict."""
        for refuter in self._refuters.values():
            quantities, floors = refuter.quantities, dict[int, float]()
            values = quantities.at(point)
            for member in refuter.pool.members:
                taken = int((values[member.sides] - member.thresholds).argmax())
                side, floor = int(member.sides[taken]), member.thresholds[taken] - member.steps[taken]
                floors[side] = max(floors.get(side, -np.inf), min(floor, values[side]))
            for side, floor in floors.items():
                row = quantities.matrix[[side % quantities.count]] * (1 if side < quantities.count else -1)
                model.require_linear(dict(zip(row.indices.tolist(), row.data.tolist(), strict=True)), floor, np.inf)

    def _ends(self, follower: Linear) -> bool:
        """Where a continuous decision moves a continuous reply, no finite list of replies would do."""
        is_own = np.isin(np.arange(len(self._integer)), follower.own)
        sizes = abs(follower.matrix)
        return not ((sizes @ (is_own & ~self._integer) > 0) & (sizes @ (~is_own & ~self._integer) > 0)).any()

    def _is_zero_sum(self, game: Interdiction) -> bool:
        if self._leader is None or self._leader.matrix[:, game.own].nnz:
            return False
        cost = self._leader.cost[game.own]
        factor = cost @ game.profits / (game.profits @ game.profits or 1)
        return bool(factor > 0 and np.allclose(cost, factor * game.profits, rtol=1e-12, atol=0))


def _has_leaders_rows(follower: Player) -> bool:
    return not depends_on(follower.stated.rows, follower.program.variables).all()
