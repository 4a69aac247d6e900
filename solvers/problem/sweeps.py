"""CasADi's derivatives, in time that grows with their nonzeros, and in steps that a time limit can come between."""

import casadi as ca
import numpy as np

from stackelberg.base import clock

# About what one pass over a graph costs for each node, where it builds another graph.
SECONDS_A_NODE = 1e-6
# Up to this many nodes × variables, even a dense derivative is quick.
_SMALL = 2_000_000
# A row is long if it has variables of more than half of this many random groups. One sweep covers them all.
_GROUPS = 64
_LONG_ROWS_AT_ONCE = 16


def afford(*expressions: ca.SX, passes: float = 1) -> None:
    """Stop unless there is time for this many passes over the expressions."""
    if clock.seconds_left() < np.inf:
        clock.check(SECONDS_A_NODE * passes * ca.n_nodes(ca.diagcat(ca.SX(0, 0), *expressions)))


def substitute(expression: ca.SX, old: ca.SX, new: ca.SX) -> ca.SX:
    afford(expression)
    return ca.substitute(expression, old, new)


def gradient(function: ca.SX, variables: ca.SX) -> ca.SX:
    afford(function, passes=2)
    return ca.gradient(function, variables)


def hessian(function: ca.SX, variables: ca.SX) -> tuple[ca.SX, ca.SX]:
    """With the gradient."""
    if _is_small(function, variables):
        return tuple(ca.hessian(function, variables))
    slopes = gradient(function, variables)
    upper = ca.triu(jacobian(slopes, variables))
    return upper + ca.triu(upper, False).T, slopes


def jacobian(rows: ca.SX, variables: ca.SX) -> ca.SX:
    """Long rows apart from the rest. Together with long columns, they would need one sweep for each variable."""
    if not rows.numel() or _is_small(rows, variables):
        return ca.jacobian(rows, variables)
    groups = ca.SX.sym("groups", _GROUPS)
    members = np.random.default_rng(0).integers(_GROUPS, size=variables.numel()).tolist()
    pattern = ca.jacobian_sparsity(substitute(rows, variables, groups[members]), groups)
    long = np.bincount(np.array(pattern.row(), dtype=int), minlength=rows.numel()) > _GROUPS / 2
    short_rows, long_rows = np.flatnonzero(~long), np.flatnonzero(long)

    blocks = []
    if len(short_rows):
        afford(rows, passes=4)
        blocks.append(ca.jacobian(rows[short_rows.tolist()], variables, {"allow_reverse": False}))
    for first in range(0, len(long_rows), _LONG_ROWS_AT_ONCE):
        some = rows[long_rows[first : first + _LONG_ROWS_AT_ONCE].tolist()]
        afford(some, passes=some.numel())
        blocks.append(ca.jacobian(some, variables, {"allow_forward": False}))
        # Putting the blocks together takes a pass over all their entries.
        clock.check(SECONDS_A_NODE * blocks[-1].nnz() * len(long_rows) / some.numel())
    # A product with a permutation moves the rows back without visiting the zeros.
    order = np.concatenate([short_rows, long_rows]).tolist()
    back = ca.DM.triplet(order, list(range(len(order))), ca.DM.ones(len(order)), len(order), len(order))
    return back @ ca.horzcat(*(block.T for block in blocks)).T


def _is_small(expression: ca.SX, variables: ca.SX) -> bool:
    clock.check()
    return bool(ca.n_nodes(expression) * variables.numel() <= _SMALL)
