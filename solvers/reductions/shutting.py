"""A zero-sum game in which a hit item earns nothing, as one in which that item cannot be taken.

Where an item only uses up room, the follower gains nothing by taking it for no profit. So its value is the same.
"""

from dataclasses import replace

import numpy as np

from stackelberg.models.forms import Form, is_linear, weighted, without_constant
from stackelberg.solvers.problem.functions import as_matrix
from stackelberg.solvers.problem.matrices import multiple_of
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.problem.sizes import ROUNDING


def with_losses_as_rows(problem: Problem) -> Problem | None:
    """It is linear, and gives the leader the same at every decision. None unless all its products are such losses."""
    if len(problem.followers) != 1 or problem.has_duals or not problem.has_binary_decisions:
        return None
    (player,), count = problem.followers, problem.leader.size
    leader, follower = problem.leader.program.expanded, player.program.expanded
    products = [term for term in follower.objective if not is_linear([term])]
    rows_of_both = (*leader.rows, *follower.rows)
    if player.choices or not (products and player.integer.any() and all(map(is_linear, rows_of_both))):
        return None
    felt = {t: c for t, c in without_constant(leader.objective).items() if not (isinstance(t, tuple) and t[-1] < count)}
    worth = multiple_of(felt, without_constant(follower.objective))
    if not worth < 0 or as_matrix(leader.rows, problem.size)[0][:, count:].nnz:
        return None

    matrix = as_matrix(follower.rows, problem.size)[0]
    can_help = matrix.indices[(matrix.data < 0) | np.repeat(follower.equality, np.diff(matrix.indptr))]
    only_packs = ~np.isin(np.arange(problem.size), can_help) & (follower.lower == 0) & (follower.upper < np.inf)
    costs, rows = {term: c for term, c in follower.objective.items() if is_linear([term])}, list[Form]()
    for term in products:
        if not (isinstance(term, tuple) and term[0] < count <= term[1] and only_packs[item := term[1]]):
            return None
        loss, cost, top = follower.objective[term], costs.get((item,), 0.0), follower.upper[item]
        only_packs[item] = False
        if loss < 0 and not cost:
            costs[item,] = loss
            rows.append(weighted(term, [-top, 1]))
        elif loss > 0 and abs(loss + cost) <= ROUNDING * loss:
            rows.append(weighted(term, [top, 1], -top))
        else:
            return None
    own = {t: c for t, c in leader.objective.items() if t not in felt}
    objective = own | {term: worth * c for term, c in without_constant(costs).items()}
    restated = replace(follower, objective=costs).with_rows(rows)
    return replace(
        problem,
        leader=replace(problem.leader, program=replace(leader, objective=objective)),
        followers=(replace(player, program=restated, gross=np.pad(player.gross, (0, len(rows)))),),
    )
