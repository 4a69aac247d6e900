"""The last check of every searched answer: in the user's own model, with every value computed by Pyomo."""

import math
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from stackelberg.base.arrays import Array
from stackelberg.models.evaluation import evaluate
from stackelberg.models.vocabulary import domain_of
from stackelberg.solvers.problem.functions import Functions
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.problem.sizes import SizedRows
from stackelberg.solvers.problem.source import Source, restored

from .tolerances import BOUND_ROUNDING, FEASIBLE, FIXED_SLACK, SAME_OBJECTIVE, WHOLE_ROUNDING


class Audit(NamedTuple):
    """`fault` names what the point breaks, if anything."""

    largest_violation: float
    fault: str | None


def fixed_faults(source: Source) -> list[str]:
    """The fixed variables that no answer could be given with."""
    return [
        f"'{variable.name}' is fixed at {variable.value:g}, outside its {part}. Unfix it, or fix it inside."
        for variable in source.parts.model.component_data_objects(pyo.Var, active=True)
        if variable.fixed and variable.value is not None and (part := _outside(variable, FIXED_SLACK))
    ]


@np.errstate(all="ignore")
def audit(problem: Problem, source: Source, x: Array, y: Array) -> Audit:
    """The model is left as it was."""
    rows = [row for stated in source.players for row in zip(stated.relations, stated.forms, stated.gross, strict=True)]
    linked, point, largest = {id(relation.owner) for relation, _, _ in rows}, np.append(x, y), 0.0
    with restored(source.variables):
        source.load(x, y)
        for variable in source.variables:
            # Bounds that move with a decision are rows, below.
            if part := _outside(variable, 0.0, with_bounds=id(variable) not in linked):
                return Audit(math.inf, f"the {part} of '{variable.name}'")
        excess = np.array([evaluate(relation.left) - evaluate(relation.right) for relation, _, _ in rows])
        excess = np.where([relation.equal for relation, _, _ in rows], np.abs(excess), excess)
        if len(missed := np.flatnonzero(~(excess <= 0))):
            relations, forms, gross = zip(*(rows[i] for i in missed), strict=True)
            sized = SizedRows(forms, np.zeros(len(missed), bool), np.array(gross), problem.integer)
            misses = excess[missed] / sized.sizes(sized.functions.terms_at(point[None]))[:, 0]
            if (largest := float((misses := np.nan_to_num(misses, nan=np.inf, posinf=np.inf)).max())) > FEASIBLE:
                return Audit(largest, f"the constraint '{relations[misses.argmax()].name}'")
        return Audit(largest, _other_objective(problem, source, point))


def _other_objective(problem: Problem, source: Source, point: Array) -> str | None:
    """An objective that Pyomo values otherwise than the search did, so that the search proved nothing about it."""
    goals, stated = [player.goal for player in problem.players], source.players[: len(problem.players)]
    own = [problem.leader.program.objective]
    own += [problem.shared(k, [f.program.objective])[0] for k, f in enumerate(problem.followers)]
    functions = Functions([*own, *(each.rest for each in stated)], len(point))
    terms = functions.terms_at(point)
    parts = np.split(functions.matrix.data * terms[functions.matrix.indices], functions.matrix.indptr[1:-1])
    for (sign, unit, _), each, mine, rest in zip(goals, stated, parts, parts[len(own) :], strict=False):
        allowed = SAME_OBJECTIVE * unit * (np.abs(mine).sum() + 1)
        allowed += BOUND_ROUNDING * (np.abs(rest).sum() + each.gross_offset)
        searched, objective = sign * unit * mine.sum() + rest.sum(), each.level.objective
        if not abs(evaluate(objective.expr) - searched) <= allowed < math.inf:
            return f"the objective '{objective.name}'"
    return None


def _outside(variable: Any, slack: float, with_bounds: bool = True) -> str | None:
    """The part of a variable's declaration that its value breaks."""
    value, domain = variable.value, domain_of(variable)
    is_nearly_whole = math.isfinite(value) and abs(value - round(value)) <= slack and round(value) in domain
    if not (is_nearly_whole or (math.isfinite(value) and value in domain)):
        return "domain"
    if not variable.is_variable_type():
        try:
            variable.set_value(value)
        except ValueError:
            return "validation rule"
    elif with_bounds:
        low, high = variable.bounds
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        slack = slack * min(high - low, 1) + BOUND_ROUNDING * abs(value) + WHOLE_ROUNDING * variable.is_integer()
        if not low - slack <= value <= high + slack:
            return "bounds"
    return None
