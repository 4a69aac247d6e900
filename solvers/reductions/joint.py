"""Followers who ignore each other, as one program."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from stackelberg.models.forms import Form, add_into, renumbered
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.problem.program import Draft, Program


class Joint(NamedTuple):
    """Its variables are the problem's point, and then any for corners. The duals are `pricing` × its multipliers."""

    program: Program
    pricing: sparse.csr_array


def joint_follower(problem: Problem) -> Joint:
    """It has the same best replies. Rows that hold no follower's variable are left out."""
    leader, objective = problem.leader.program, Form()
    draft = Draft(replace(leader, own=problem.is_reply, rows=(), equality=leader.equality[:0]))
    first, parts = problem.leader.size + problem.prices.start, list[sparse.csr_array]()
    for follower in problem.followers:
        program = follower.lifted.program
        places = follower.columns.tolist()
        places += [draft.variable(-np.inf) for _ in range(program.size - len(places))]
        binding = program.properties.binding
        cost, *rows = renumbered(program.only_rows(binding).forms, places)
        add_into(objective, cost)
        draft.require_all(rows, program.equality[binding])
        weights = sparse.csr_array((len(problem.dual_start), len(binding)))
        if pricing := follower.pricing:
            spread = sparse.eye_array(len(problem.dual_start), format="csr")[:, pricing.places - first]
            weights = sparse.csr_array(spread @ pricing.weights @ sparse.eye_array(len(follower.gross), len(binding)))
        parts.append(weights[:, binding])
    return Joint(draft.finished(objective), sparse.csr_array(sparse.hstack(parts)))
