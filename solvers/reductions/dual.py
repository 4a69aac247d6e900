"""A zero-sum game over a linear follower, as one program in the decisions and the follower's duals.

The leader wants the follower's value high, and so does the dual. No complementarity is left (Wood, 1993).
"""

from dataclasses import replace

import numpy as np

from stackelberg.models.forms import (
    Form,
    add_into,
    depend_on,
    distributed,
    expanded,
    is_linear,
    normalised,
    number,
    plus,
    variable,
    variables_in,
)
from stackelberg.solvers.problem.linear import Coefficients
from stackelberg.solvers.problem.matrices import multiple_of
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.problem.program import Draft, Program

from .joint import joint_follower
from .kkt import duality_gap, stationarity
from .networks import graphs_in
from .reformulation import Reformulation

_ROUNDING = 1e-12


def dualised(problem: Problem) -> Reformulation | None:
    """None unless that program is linear. Its points begin with the decisions.

    So the decisions only move the follower's costs, or else they shut arcs of a flow.
    """
    leader = problem.leader.program.expanded
    if not problem.has_plain_linear_followers or problem.leader.choices or depend_on(leader.rows, ~leader.own).any():
        return None
    joint = joint_follower(problem).program.expanded
    own, felt = _split(leader.objective, joint)
    theirs = _split(joint.objective, joint)[1]
    if not (worth := multiple_of(felt, theirs)) < 0:
        return None
    joint = replace(joint, objective=theirs)
    if (follower := _penalised(joint) if depend_on(joint.rows, leader.own).any() else joint) is None:
        return None
    # The reply's places stay, and are held at 0.
    lower, upper = (np.where(leader.own, end, 0.0) for end in leader.bounds)
    draft = Draft(replace(leader, lower=lower, upper=upper, own=np.ones(leader.size, bool)))
    add_into(own, _dual_objective(draft, follower), worth)
    program = draft.finished(own)
    return Reformulation(program, True, problem.leader.size) if all(map(is_linear, program.forms)) else None


def _split(objective: Form, follower: Program) -> tuple[Form, Form]:
    """The terms without the follower's variables, and those with them."""
    is_felt = depend_on([{term: 1.0} for term in objective], follower.own)
    felt = {term: c for (term, c), holds in zip(objective.items(), is_felt, strict=True) if holds}
    return {term: c for term, c in objective.items() if term not in felt}, felt


def _dual_objective(draft: Draft, follower: Program) -> Form:
    program, own = follower.with_bound_rows, np.flatnonzero(follower.own)
    forms = [program.objective, *map(normalised, program.rows)]
    weights = [number(1), *(variable(draft.variable(-np.inf if equal else 0.0)) for equal in program.equality)]
    draft.require_all(expanded(stationarity(forms, weights, own)), [True] * len(own))
    return plus(program.objective, duality_gap(forms, weights, own), -1)


def _penalised(follower: Program) -> Program | None:
    """With the same value, where a binary that shuts an arc puts a price on it instead (Cormican et al., 1998).

    The flow must be a circulation, if what leaves the network counts as coming back. It then falls into simple
    cycles, and no cycle is worth a price of the best arc out of each node, or of the best arc into each.
    """
    circulation, count = follower.only_rows(follower.equality), int(follower.own.argmax())
    if not (all(map(is_linear, follower.forms)) and circulation.rows):
        return None
    lp = Coefficients(circulation).at(np.zeros(follower.size))
    if depend_on(circulation.rows, ~follower.own).any() or lp.high.any() or not (graphs := graphs_in(lp)):
        return None
    # An arc that is in no row is a cycle by itself.
    prices = np.where(lp.lower == 0, (-lp.cost).clip(0), -lp.cost.clip(0))
    for graph in graphs:
        gains, best = -lp.cost[graph.columns] * graph.per_flow, np.zeros((2, len(graph.supplies)))
        np.maximum.at(best[0], graph.tails, gains)
        np.maximum.at(best[1], graph.heads, gains)
        prices[graph.columns] = best.sum(axis=1).min() / graph.per_flow
    objective, lower, upper = dict(follower.objective), follower.lower.copy(), follower.upper.copy()
    for row in follower.only_rows(~follower.equality).rows:
        places = sorted(variables_in([row]))
        if len(places) != 2 or not places[0] < count <= places[1]:
            return None
        x, y = places
        way = 1 if follower.lower[y] == 0 else -1
        spared, struck = limits = [-(row.get((), 0.0) + state * row[x,]) / abs(row[y,]) for state in (0, 1)]
        is_binary = follower.integer[x] and (follower.lower[x], follower.upper[x]) == (0, 1)
        if not (is_binary and way * row[y,] > 0 and abs(min(limits)) <= _ROUNDING * max(limits)):
            return None
        lower[y], upper[y] = max(lower[y], -max(limits)), min(upper[y], max(limits))
        shut = variable(x) if struck < spared else number(1) | variable(x, -1.0)
        add_into(objective, distributed(shut, variable(y)), float(prices[y - count]))
    return replace(circulation, objective=objective, lower=lower, upper=upper)
