"""Which followers the tree can hold to their best replies, and how."""

from collections.abc import Callable, Mapping

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.solvers.followers.linear import is_multiple
from stackelberg.solvers.proof.cuts import Cuts
from stackelberg.solvers.symbolic.derivatives import depends_on
from stackelberg.solvers.symbolic.problem import Problem
from stackelberg.solvers.symbolic.scip import Scip

from .branching import Branching
from .cutting import Cutting
from .interdiction import Interdiction, interdiction_in
from .linear import Linear, linear_follower, linear_leader
from .refuter import Refuter
from .tracking import Tracker, Tracking


class Plan:
    """Followers go by their places. Those that are `tracked` keep the conditions of their continuous part.

    Of those in `valued`, the leader feels only the value, and wants it low.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, (leader, *followers) = problem, problem.players
        self._bounds, integer = (leader.stated.lower, leader.stated.upper), problem.integer
        self.handled = {
            k: found
            for k, player in enumerate(followers)
            if player.program.integer.any() and (found := linear_follower(player))
        }
        self.tracked = {k for k, follower in self.handled.items() if self._slides(follower)}
        self.games = {
            k: game
            for k, follower in self.handled.items()
            if k not in self.tracked and (game := interdiction_in(follower, self._bounds, integer))
        }
        self._leader = linear_leader(leader) if self.games else None
        self.valued = {k for k, game in self.games.items() if not problem.has_rivals and self._is_zero_sum(game)}
        self.kept_integer = integer.copy()
        for k in self.valued:
            self.kept_integer[self.games[k].own] = False
        self._refuters, self._trackers = dict[int, Refuter](), dict[int, Tracker]()

    def attach(self, tree: Scip, seconds_left: Callable[[], float], cutters: Mapping[int, Cuts]) -> None:
        for k, follower in self.handled.items():
            if k in self.games:
                Cutting(tree, self.games[k], seconds_left, f"follower{k}")
            elif k in self.tracked:
                if k not in self._trackers:
                    self._trackers[k] = Tracker(self._problem, k, self._refuter(follower), cutters[k])
                Tracking(tree, self._trackers[k], seconds_left, f"follower{k}")
            else:
                if k not in self._refuters:
                    self._refuters[k] = self._refuter(follower)
                    self._refuters[k].add_unit_steps()
                Branching(tree, self._refuters[k], seconds_left, f"follower{k}")
        if self.valued and self._leader and self._may_reorder():
            for first, second in self.games[0].dominance(self._leader):
                tree.native.addCons(tree.variables[second] <= tree.variables[first])

    @property
    def took_steps(self) -> bool:
        steps = [member.steps for refuter in self._refuters.values() for member in refuter.pool.members]
        steps += [member.steps for tracker in self._trackers.values() for member in tracker.members]
        return any(each.any() for each in steps)

    def confine_to_limit(self, model: Scip, point: Array) -> None:
        """Hold a model to the alternatives that a point takes, without the steps that made them strict."""
        for refuter in self._refuters.values():
            refuter.confine_to_limit(model, point)
        for tracker in self._trackers.values():
            tracker.confine_to_limit(model, point)

    def _refuter(self, follower: Linear) -> Refuter:
        return Refuter(follower, self._bounds, self._problem.integer)

    def _slides(self, follower: Linear) -> bool:
        """Whether a row has continuous variables both of its own and of another player."""
        smooth, sizes = ~self._problem.integer, abs(follower.matrix)
        is_own = np.isin(np.arange(len(smooth)), follower.own)
        return bool(((sizes @ (is_own & smooth) > 0) & (sizes @ (~is_own & smooth) > 0)).any())

    def _may_reorder(self) -> bool:
        """Whether the leader's own rows are all that tell its decisions apart."""
        leader, follower, *others = self._problem.players
        binding = depends_on(follower.stated.rows, follower.program.variables)
        return not (others or leader.program.choices) and bool(binding.all())

    def _is_zero_sum(self, game: Interdiction) -> bool:
        if self._leader is None or self._leader.matrix[:, game.own].nnz:
            return False
        cost = self._leader.cost[game.own]
        return bool(cost @ game.profits > 0) and is_multiple(cost, game.profits)
