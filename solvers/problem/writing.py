"""Forms as Pyomo's expressions, for the solvers that are reached through Pyomo."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import pyomo.core.expr as expr
import pyomo.environ as pyo

from stackelberg.base.arrays import Array
from stackelberg.models.forms import SMOOTH, STEPS, TESTS, Atom, Form, Term, atoms_in, normalised
from stackelberg.models.normal import NORMAL

from .program import Program

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(expr, name) for name in (*SMOOTH, *STEPS)},
    **{name: getattr(operator, name) for name in (*TESTS, "abs", "pow")},
    **NORMAL, "group": operator.pos, "product": operator.mul, "quotient": operator.truediv, "if": expr.Expr_if,
    "min": lambda a, b: (a + b - abs(a - b)) / 2, "max": lambda a, b: (a + b + abs(a - b)) / 2,
}  # fmt: skip


def written(forms: Sequence[Form], variables: Sequence[Any]) -> list[Any]:
    known = dict[Term, Any]()

    def total(form: Form) -> Any:
        values = (known[term] if isinstance(term, Atom) else math.prod(variables[j] for j in term) for term in form)
        return sum(map(operator.mul, form.values(), values))

    for each in atoms_in(forms):
        arguments = list(map(total, each.arguments))
        known[each] = arguments[0] ** each.exponent if each.exponent else _FUNCTIONS[each.operation](*arguments)
    return list(map(total, forms))


def as_model(program: Program, start: Array) -> Any:
    """Of a program without parameters. Its pairs and indicators are left out, and its variables are `v`."""
    m, ends = pyo.ConcreteModel(), list(zip(program.lower.tolist(), program.upper.tolist(), strict=True))
    m.v = pyo.Var(
        range(program.size), within=lambda _, j: pyo.Integers if program.integer[j] else pyo.Reals,
        bounds=lambda _, j: ends[j],
    )  # fmt: skip
    for variable, value in zip(m.v.values(), start.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    objective, *rows = written([program.objective, *map(normalised, program.rows)], list(m.v.values()))
    m.cost, m.rows = pyo.Objective(expr=objective), pyo.ConstraintList()
    for row, equal in zip(rows, program.equality, strict=True):
        m.rows.add((0 if equal else None, row, 0))
    return m
