"""How each follower is held to its best replies: by its conditions, by cuts between trees, or inside the tree."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from stackelberg.base.arrays import Indices
from stackelberg.models.forms import variables_in, weighted
from stackelberg.solvers.backends.lazy import LazyConstraint
from stackelberg.solvers.backends.outcome import Options
from stackelberg.solvers.backends.scip.session import CUTTING_TREE, DENSE_TREE, SPARSE_TREE
from stackelberg.solvers.problem.matrices import is_multiple
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.problem.program import Draft, Program
from stackelberg.solvers.proof.cuts import Cutter
from stackelberg.solvers.reductions.shutting import with_losses_as_rows

from .branching import Branching
from .cutting import Cutting
from .interdiction import Interdiction, interdiction_in
from .linear import Linear, linear_player
from .preprocessing import with_forced_values
from .refuter import Refuter
from .tracking import Tracking

# As shares of a follower's variables in one row, and of all integers.
_DENSE, _FEW_LINKING = 0.2, 0.25
# Where replies take fewer bits to write down, a tree refutes them sooner than optimality conditions do.
_MANY_BITS = 24


class Plan:
    """Followers go by their places. Those that are `handled` are linear, with integers, and held inside the tree.

    Of the interdicted `games` that are zero-sum, the leader feels only the value, so they need no rows. Where the
    solver has no callbacks, no constraint `branches`, and so only the games are handled. Any other follower whose rows
    keep its integers whole gets the conditions of a linear program.
    The `problem` is the one to relax, which may be restated.
    """

    def __init__(self, problem: Problem, seed: int = 0, branches: bool = True) -> None:
        self.problem = problem = with_losses_as_rows(problem) or problem
        self._seed, bounds, followers = seed, problem.leader.program.bounds, dict(enumerate(problem.followers))
        linear = {k: linear_player(problem, k) for k, follower in followers.items() if follower.integer.any()}
        self.handled = {k: follower for k, follower in linear.items() if follower}
        tracked = {k for k, follower in self.handled.items() if self._slides(follower)}
        games = {k: interdiction_in(f, bounds, problem.integer) for k, f in self.handled.items() if k not in tracked}
        self.games = {k: game for k, game in games.items() if game}
        self._flows = {k for k in linear.keys() - self.games.keys() if followers[k].has_whole_vertices}
        if sum(np.log2(followers[k].upper - followers[k].lower + 1).sum() for k in self._flows) < _MANY_BITS:
            self._flows -= self.handled.keys()
        self.handled, tracked = {k: f for k, f in self.handled.items() if k not in self._flows}, tracked - self._flows
        if not branches:
            self.handled, tracked = {k: self.handled[k] for k in self.games}, set()
        loose = {k for k, follower in followers.items() if not (follower.conditions_suffice or k in self.handled)}
        self.cutters = {k: Cutter(problem, k, seed) for k in sorted((tracked | loose) - self._flows)}
        self._leader = linear_player(problem, None) if self.games else None
        self._valued = {k for k, game in self.games.items() if not problem.has_rivals and self._is_zero_sum(game)}
        self.kept_integer = problem.integer.copy()
        for k in self._valued | (self._flows if self._flows and _prefers_vertices(problem) else set()):
            self.kept_integer[followers[k].columns[followers[k].program.own]] = False
        refuters = {k: Refuter(self.handled[k], bounds, problem.integer) for k in sorted(tracked)}
        self._trackers = [Tracking(problem, k, refuter, self.cutters[k]) for k, refuter in refuters.items()]
        self._is_dense = all(_is_dense(follower.matrix) for follower in self.handled.values())
        self._bounds, self._refuters = bounds, dict[int, Refuter]()
        for k in sorted(self.handled.keys() - self.games.keys() - tracked):
            rest, self._bounds = with_forced_values(self.handled[k], self._bounds)
            if self._matters(rest):
                self._refuters[k] = Refuter(rest, self._bounds, problem.integer).with_unit_steps().with_value_limit()

    @property
    def programs(self) -> dict[int, Program]:
        """What the relaxation keeps of each follower. One that owns no variable gives only its rows."""
        found = {k: follower.continuous_part for k, follower in enumerate(self.problem.followers)}
        found |= {k: self.problem.followers[k].program for k in self._flows}
        for k in self.handled.keys() - self.cutters.keys():
            program = self.problem.followers[k].program
            program = program.only_rows(~program.properties.binding) if k in self._valued else program
            if self._is_dense and k in self._refuters:
                # The bounds of the quantities that are branched on hold these rows too.
                program = program.only_rows(~np.isin(range(len(program.rows)), self._refuters[k].follower.origins))
            found[k] = replace(program, own=program.own & False)
        return found

    @property
    def settings(self) -> Options:
        """For SCIP, if the relaxation is linear."""
        if not self.holds_all:
            return {}
        return CUTTING_TREE if self.games else DENSE_TREE if self._is_dense else SPARSE_TREE

    @property
    def holds_all(self) -> bool:
        """Whether the tree alone holds every follower to its best replies."""
        return len(self.handled) == len(self.problem.followers) and not self.cutters

    def constraints(self, draft: Draft) -> list[LazyConstraint]:
        """For one tree. What they have learnt outlives it."""
        leader, followers = self.problem.leader, self.problem.followers
        draft.fix(self._bounds[0], (self._bounds[0] == self._bounds[1]) & np.less(*leader.program.bounds))
        # Dominance holds only if the leader's own rows are all that tell its decisions apart.
        if self._valued and self._leader and len(followers) == 1 and not leader.choices:
            for pair in self.games[0].dominance(self._leader) if followers[0].program.properties.binding.all() else ():
                draft.require(weighted(pair, [-1, 1]))
        cutting = [Cutting(draft, game, self._leader) for game in self.games.values()]
        branching = [Branching(draft, each, self._branching_first(each)) for each in self._refuters.values()]
        return [*cutting, *self._trackers, *branching]

    @cached_property
    def every_cutter(self) -> dict[int, Cutter]:
        """A tree leaves its edges to these as well."""
        has_edges = not self.problem.integer.all()
        others = self.handled.keys() - self.cutters.keys() - self.games.keys() if has_edges else set()
        return self.cutters | {k: Cutter(self.problem, k, self._seed) for k in sorted(others)}

    def _branching_first(self, refuter: Refuter) -> Indices:
        """The linking variables, if they are few, or if the leader's objective leaves them to the relaxation's whim."""
        integer, priced = self.problem.integer, variables_in([self.problem.leader.program.objective])
        linking = refuter.linking[integer[refuter.linking]]
        is_first = len(linking) <= _FEW_LINKING * integer.sum() or priced.isdisjoint(linking.tolist())
        return linking if is_first else linking[:0]

    def _matters(self, follower: Linear) -> bool:
        """Unless it surely has a best reply wherever it has any, and nobody cares which reply it gives."""
        problem, costs = self.problem, follower.cost[follower.own]
        has_limit = np.isfinite(np.where(follower.cost > 0, *self._bounds)[follower.own][costs != 0]).all()
        is_felt = problem.has_rivals or not variables_in(problem.leader.program.forms).isdisjoint(follower.own.tolist())
        return bool(costs.any() and (is_felt or not has_limit))

    def _slides(self, follower: Linear) -> bool:
        """Whether a row has continuous variables both of its own and of another player."""
        smooth, sizes = ~self.problem.integer, abs(follower.matrix)
        is_own = np.isin(np.arange(len(smooth)), follower.own)
        return bool(((sizes @ (is_own & smooth) > 0) & (sizes @ (~is_own & smooth) > 0)).any())

    def _is_zero_sum(self, game: Interdiction) -> bool:
        if self._leader is None or self._leader.matrix[:, game.own].nnz:
            return False
        cost = self._leader.cost[game.own]
        return bool(cost @ game.profits > 0) and is_multiple(cost, game.profits)


def _prefers_vertices(problem: Problem) -> bool:
    """Whether the leader's favourite among a linear program's optima is always a vertex."""
    wishes = problem.in_replies.properties
    return wishes.linear and not (wishes.binding.any() or problem.has_rivals)


def _is_dense(matrix: sparse.csr_array) -> bool:
    """Whether the row of a typical entry holds a good share of the variables."""
    lengths = np.diff(matrix.indptr).astype(float)
    return bool(lengths @ lengths >= _DENSE * matrix.nnz * len(np.unique(matrix.indices)))
