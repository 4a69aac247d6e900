"""What kind of problem each player has. It is worked out once, and decides how the proof goes."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.sparse.csgraph import connected_components

from stackelberg.base.arrays import Array, Mask

from .derivatives import hessian
from .forms import CORNERS, POWERS, Forms, size_of
from .problem import Problem
from .program import Program
from .scip import can_state

_LARGEST_BLOCK = 1000


@dataclass(frozen=True)
class Player:
    """Its objective and rows are exact, with no corner rounded off, and each row is of about size 1.

    kind: "linear", "convex", "nonlinear" or "integer", in its own variables. A nonlinear one may be convex.
    curved: the rows that are not linear in its own variables.
    smooth: every function has a derivative wherever it has a value, so that optimality conditions hold.
    total: a fixed reply has a value at every decision of the leader at which any reply has one.
    """

    program: Program
    objective: ca.SX
    rows: ca.SX
    equality: Mask
    kind: str
    curved: Mask
    smooth: bool
    total: bool
    obstacle: str | None


def bounds_of(problem: Problem) -> tuple[Array, Array]:
    """Of x and then y."""
    return np.append(problem.leader.lower, problem.reply_bounds[0]), np.append(
        problem.leader.upper, problem.reply_bounds[1]
    )


def classified(problem: Problem) -> list[Player]:
    """The leader, and then each follower."""
    ends = np.cumsum([0, *(program.size for program in (problem.leader, *problem.followers))]).tolist()
    programs = enumerate([problem.leader, *problem.followers])
    return [_player(problem, program, range(ends[k], ends[k + 1])) for k, program in programs]


def _player(problem: Problem, program: Program, own: range) -> Player:
    exact = program.with_rounding(ca.vertcat(*program.rounded), 0)
    forms, (lower, upper) = Forms(ca.vertcat(problem.x, problem.y), exact), bounds_of(problem)
    objective, rows = (
        exact[0],
        exact[1:, 0] / ca.DM([size_of(form) for form in forms.rows[1:]]) if len(program.equality) else ca.SX(0, 1),
    )
    smooth, total, obstacle = True, True, None
    for node in forms.within(forms.rows):
        if not can_state(forms, node, lower, upper):
            obstacle = f"{program.level.name} uses a function that SCIP does not have, such as floor, Expr_if or atan"
        restricted, kinked = _flaws(forms, node, lower, upper)
        if (restricted or kinked) and (mine := [i in own for i in forms.variables_of(node)]) and any(mine):
            smooth, total = smooth and not kinked, total and not (restricted and not all(mine))
    curved = _curved(ca.vertcat(objective, rows), program.variables)
    kind = "nonlinear"
    if program.integer.any():
        kind = "integer"
    elif smooth and not obstacle and not curved[1:].any():
        kind = "linear" if not curved[0] else "convex" if _is_convex_quadratic(objective, program.variables) else kind
    return Player(program, objective, rows, program.equality, kind, curved[1:], smooth, total, obstacle)


def _flaws(forms: Forms, node: int, lower: Array, upper: Array) -> tuple[bool, bool]:
    """Whether a node has no value somewhere within the bounds, and whether it has one without a derivative."""
    operation, arguments, _ = forms.nodes[node]
    exponent = forms.constant(arguments[1]) if operation in POWERS else 0.5 if operation == ca.OP_SQRT else None
    if exponent is not None and exponent > 0 and exponent % 1:
        lowest = forms.lowest(arguments[0], lower, upper)
        return lowest < 0, lowest < 0 or (lowest == 0 and exponent < 1)
    if operation in (ca.OP_LOG, ca.OP_INV, ca.OP_DIV) or (exponent or 0) < 0:
        return not forms.lowest(arguments[operation == ca.OP_DIV], lower, upper) > 0, False
    return operation == ca.OP_TAN, operation in CORNERS


def _curved(expressions: ca.SX, variables: ca.SX) -> Mask:
    if not variables.numel():
        return np.zeros(expressions.numel(), bool)
    return np.array(ca.which_depends(expressions, variables, 2, True), dtype=bool)


def _is_convex_quadratic(objective: ca.SX, variables: ca.SX) -> bool:
    if not (curvature := hessian(objective, variables)[0]).is_constant():
        return False
    matrix = ca.evalf(curvature).sparse()
    _, blocks = connected_components(matrix, directed=False)
    for members in np.split(np.argsort(blocks, kind="stable"), np.cumsum(np.bincount(blocks))[:-1]):
        if len(members) > _LARGEST_BLOCK:
            return False
        block = matrix[members][:, members].toarray()
        # On a unit diagonal, a variable's units cannot hide a negative curvature.
        scale = 1 / np.sqrt(np.abs(block.diagonal()).clip(1e-300))
        if not np.linalg.eigvalsh((block * scale * scale[:, None]).clip(-2, 2))[0] >= -1e-13:
            return False
    return True
