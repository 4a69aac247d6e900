"""Recognise a zero-sum game whose binary decisions each tighten the follower's rows, or raise its costs."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from stackelberg.base.arrays import Array
from stackelberg.models.forms import Form, is_linear, without_constant
from stackelberg.solvers.backends.highs import LiveModel
from stackelberg.solvers.certify.tolerances import SAFELY_FEASIBLE
from stackelberg.solvers.problem.functions import as_matrix
from stackelberg.solvers.problem.linear import Lp
from stackelberg.solvers.problem.matrices import multiple_of, rows_of, with_entries
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.proof.tree.interdiction import interdiction_in
from stackelberg.solvers.proof.tree.linear import linear_player

# A follower's program while all decisions are 0, and their coefficients in its rows.
_Stated = tuple[Lp, sparse.csr_array]


class Switches(NamedTuple):
    """Moving a decision from its `idle` value lowers some of the follower's limits by its column of `pulls`.

    It also uses its column of `burdens`, within the `budgets`. The `quotas` are rows that ask for enough moves.
    The leader's cost is constant − worth × the follower's.
    """

    idle: Array
    follower: Lp
    pulls: sparse.csr_array
    burdens: Array
    budgets: Array
    quotas: tuple[Array, Array]
    worth: float
    constant: float

    def decision(self, moved: Array) -> Array:
        """With the fewest further moves that meet the quotas, since no move helps the follower."""
        if (self.quotas[0] @ moved > self.quotas[1]).any():
            rows, limits = np.vstack([self.burdens, self.quotas[0]]), np.append(self.budgets, self.quotas[1])
            ones, ends = np.ones(len(moved)), (np.full(len(limits), -np.inf), limits)
            filled = LiveModel().solve(Lp(ones, sparse.csr_array(rows), *ends, moved * ones, ones, ones > 0)).point
            moved = moved if filled is None else filled
        return np.abs(self.idle - moved)


def switches_in(problem: Problem) -> Switches | None:
    """None also where the follower's value has linear cuts, which do better."""
    player, count = problem.leader, problem.leader.size
    is_plain = len(problem.followers) == 1 and not (problem.has_duals or any(p.choices for p in problem.players))
    if not (is_plain and problem.has_binary_decisions):
        return None
    if not (problem.followers[0].integer.any() and problem.followers[0].program.properties.binding.all()):
        return None
    objective = player.program.expanded.objective
    (cost,) = problem.shared(0, [problem.followers[0].program.expanded.objective])
    worth = -multiple_of(without_constant(objective), without_constant(cost))
    if not (worth > 0 and (leader := linear_player(problem, None, priced=False))):
        return None
    if leader.matrix[:, count:].nnz or not (stated := _follower(problem, cost)):
        return None
    lp, pulls = stated
    idle = np.clip(pulls.sum(axis=0) < 0, player.lower, player.upper)
    burdens, budgets = leader.matrix[:, :count].toarray(), leader.limits - leader.matrix[:, :count] @ idle
    ways = (1 - 2 * idle) * (player.upper - player.lower)
    lp, pulls = lp._replace(high=lp.high - pulls @ idle), sparse.csr_array(pulls * ways)
    burdens, budgets = burdens * ways, budgets + SAFELY_FEASIBLE * np.abs(burdens).max(axis=1, initial=0)
    is_quota = (burdens <= 0).all(axis=1)
    if np.diff(pulls.indptr).max(initial=0) != 1 or (pulls.data < 0).any():
        return None
    if (burdens[~is_quota] < 0).any() or (budgets[~is_quota] < 0).any():
        return None
    quotas = burdens[is_quota], budgets[is_quota]
    return Switches(idle, lp, pulls, burdens[~is_quota], budgets[~is_quota], quotas, worth, objective.get((), 0.0))


def _follower(problem: Problem, objective: Form) -> _Stated | None:
    count, products = problem.leader.size, {term: c for term, c in objective.items() if not is_linear([term])}
    if not all(isinstance(term, tuple) and term[0] < count <= term[1] for term in products):
        return None
    costs = as_matrix([{t: c for t, c in objective.items() if t not in products}], problem.size)[0].toarray()[0]
    if costs[:count].any() or not (follower := linear_player(problem, 0, priced=False)):
        return None
    if not products and interdiction_in(follower, problem.leader.program.bounds, problem.integer):
        return None
    rows = sparse.csr_array(follower.matrix[:, count:]), np.full(len(follower.limits), -np.inf), follower.limits
    lp, pulls = Lp(costs[count:], *rows, *problem.reply_bounds, problem.integer[count:]), follower.matrix[:, :count]
    if not products:
        return lp, sparse.csr_array(pulls)
    delays = sparse.csr_array(([*products.values()], tuple(np.array([*products]).T)), (count, problem.size))
    return _with_delays_as_rows(lp, pulls, sparse.csr_array(delays[:, count:]))


def _with_delays_as_rows(lp: Lp, pulls: sparse.csr_array, delays: sparse.csr_array) -> _Stated | None:
    """A decision adds its row of `delays` to the costs. A new variable pays that, as a share of its most.

    None unless each delay has one sign, and a limit from the follower's bounds.
    """
    delays = delays[used := np.flatnonzero(np.diff(delays.indptr))]
    ends = delays.data * np.array([lp.lower, lp.upper])[:, delays.indices]
    least, most = (np.add.reduceat(each, delays.indptr[:-1]) for each in np.sort(ends, axis=0))
    if not (np.isfinite([least, most]).all() and ((least >= 0) != (most <= 0)).all()):
        return None
    # A discount is a delay where its decision is 0.
    spans, is_discount, size = np.where(most > 0, most, least), most <= 0, len(used)
    shares = with_entries(delays, delays.data / spans[rows_of(delays)])
    matrix = sparse.block_array([[lp.matrix, None], [shares, -sparse.eye_array(size)]], format="csr")
    cost, high = np.append(lp.cost + is_discount @ delays, np.abs(spans)), np.append(lp.high, 1.0 - is_discount)
    is_whole = (abs(shares) @ ~lp.integer == 0) & (np.diff(delays.indptr) == 1) & (abs(shares).sum(axis=1) == 1)
    bounds = np.pad(lp.lower, (0, size)), np.append(lp.upper, np.ones(size)), np.append(lp.integer, is_whole)
    switching = sparse.csr_array((np.sign(spans), (np.arange(size), used)), (size, pulls.shape[1]))
    return Lp(cost, matrix, np.full(len(high), -np.inf), high, *bounds), sparse.vstack([pulls, switching], format="csr")
