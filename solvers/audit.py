"""The last check of every searched answer: in the user's own model, with every value computed by Pyomo."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from stackelberg.base.arrays import Array
from stackelberg.models.evaluation import evaluate
from stackelberg.models.rows import FEASIBILITY_TOLERANCE, NUMPY, Rows
from stackelberg.models.vocabulary import domain_of

from .symbolic.problem import Problem
from .symbolic.state import load_answer, restored

# A variable is often fixed at what an earlier solver found, which misses a bound or a whole number by this much.
_SOLVERS_SLACK = 1e-6
_SAME_OBJECTIVE = 1e-7


@dataclass(frozen=True)
class Audit:
    """`fault` names what the point breaks, if anything."""

    largest_violation: float
    fault: str | None


def fixed_faults(problem: Problem) -> list[str]:
    """The fixed variables that no answer could be given with."""
    variables = problem.parts.model.component_data_objects(pyo.Var, active=True)
    return [
        f"'{variable.name}' is fixed at {variable.value:g}, outside its {part}. Unfix it, or fix it inside."
        for variable in variables
        if variable.fixed and variable.value is not None and (part := _outside(variable, _SOLVERS_SLACK))
    ]


@np.errstate(all="ignore")
def audit(problem: Problem, x: Array, y: Array) -> Audit:
    """The model is left as it was."""
    terms = problem.terms
    variables = terms.nodes[: terms.variables]
    linked = {id(variable) for bounds in terms.linked for variable, *_ in bounds}
    with restored(variables):
        load_answer(problem, x, y)
        for variable in variables:
            # Bounds that move with a decision are rows, below.
            if part := _outside(variable, 0.0, with_bounds=id(variable) not in linked):
                return Audit(math.inf, f"the {part} of '{variable.name}'")
        values = np.array([evaluate(node) for node in terms.nodes])
        relations = [relation for level in problem.relations for relation in level]
        excess = np.array([evaluate(r.left) - evaluate(r.right) for r in relations])
        excess = np.where([relation.equal for relation in relations], np.abs(excess), excess)
        sizes = Rows(terms, [total for level in problem.sums for total in level]).sizes(values, NUMPY)
        misses = np.nan_to_num(np.where(excess <= 0, 0.0, excess / sizes), nan=np.inf, posinf=np.inf)
        if (largest := float(misses.max(initial=0))) > FEASIBILITY_TOLERANCE:
            return Audit(largest, f"the constraint '{relations[misses.argmax()].name}'")
        return Audit(largest, _other_objective(problem, x, y))


def _other_objective(problem: Problem, x: Array, y: Array) -> str | None:
    """An objective that Pyomo values otherwise than the search did, so that the search proved nothing about it."""
    points = [
        (problem.leader, x, y),
        *((f, y[problem.slices[k]], problem.given(k, x, y)) for k, f in enumerate(problem.followers)),
    ]
    for program, own, given in points:
        parts = np.array([coefficient * evaluate(node) for coefficient, node in program.goal.parts])
        searched, objective = program.measure(own[None], given[None])[0][0], program.level.objective
        agrees = abs(parts.sum() - searched) <= _SAME_OBJECTIVE * (np.abs(parts).sum() + 1)
        if not (agrees and math.isfinite(evaluate(objective.expr))):
            return f"the objective '{objective.name}'"
    return None


def _outside(variable: Any, slack: float, with_bounds: bool = True) -> str | None:
    """The part of a variable's declaration that its value breaks."""
    value, domain = variable.value, domain_of(variable)
    if not math.isfinite(value) or not (
        value in domain or (abs(value - round(value)) <= slack and round(value) in domain)
    ):
        return "domain"
    if not variable.is_variable_type():
        try:
            variable.set_value(value)
        except ValueError:
            return "validation rule"
    elif with_bounds:
        low, high = (
            sign * math.inf if end is None else end for sign, end in zip((-1, 1), variable.bounds, strict=True)
        )
        slack = slack * min(high - low, 1) + 1e-12 * abs(value) + 1e-9 * variable.is_integer()
        if not low - slack <= value <= high + slack:
            return "bounds"
    return None
