"""A program as SCIP's model."""

from collections import defaultdict
from typing import Any

import numpy as np
import pyscipopt as scip
from scipy.cluster.hierarchy import DisjointSet

from stackelberg.base import clock
from stackelberg.base.memory import without_collections
from stackelberg.models.forms import Atom, Form, Term, atoms_in, expanded, is_linear, normalised
from stackelberg.solvers.problem.program import Program

from .expressions import LARGEST, Expressions
from .guards import set_parameters
from .splitting import Splitting

_SETTINGS = {
    "misc/catchctrlc": False, "numerics/feastol": 1e-7, "numerics/dualfeastol": 1e-7,
    "propagating/obbt/dualfeastol": 1e-7, "limits/gap": 1e-7, "limits/absgap": 1e-7,
    # Its LP solver would print a complaint about tolerances that it cannot reach.
    "constraints/nonlinear/tightenlpfeastol": False,
    # Multiplied out, a square no longer shows that it cannot be negative.
    "expr/pow/expandmaxexponent": 1,
    # It would simplify a product of binaries by an implication, and so lose the row that implied it.
    "constraints/nonlinear/reformbinprods": False,
    # Parts with no variable in common are solved apart before the first node, where nothing can interrupt them.
    "constraints/components/nodelimit": 300,
    # These search for points at length, and Ipopt does that outside.
    "heuristics/multistart/freq": -1, "heuristics/mpec/freq": -1, "heuristics/subnlp/freq": -1,
}  # fmt: skip
# With no more variables than this, the heuristics that start a second SCIP take longer than the whole search.
_TINY = 12
_MANY_PAIRS = 200


@without_collections()
def stated(given: Program) -> tuple[Any, list[Any], bool]:
    """Of a program without parameters. With its variables, and whether SCIP could hold all its numbers."""
    program, hints, model = given.expanded, given.hints, scip.Model()
    model.hideOutput()
    if program.size <= _TINY and not program.integer.any():
        model.setHeuristics(scip.SCIP_PARAMSETTING.FAST)
    set_parameters(model, _SETTINGS)
    if len(program.pairs) > _MANY_PAIRS:
        # This step of presolving does not look at the clock.
        set_parameters(model, {"constraints/SOS1/maxtightenbds": 0})
    kinds = np.where(program.integer, np.where((program.lower >= 0) & (program.upper <= 1), "B", "I"), "C")
    kinds[[*hints.whole]] = "M"
    variables = [
        model.addVar(lb=low if abs(low) < LARGEST else None, ub=high if abs(high) < LARGEST else None, vtype=kind)
        for low, high, kind in zip(program.lower.tolist(), program.upper.tolist(), kinds.tolist(), strict=True)
    ]
    expression = Expressions(model, variables, program.bounds)
    objective = expression({term: c for term, c in program.objective.items() if is_linear([term])})
    # Parts with no variable in common each get their own bound, and SCIP can then solve them apart.
    for part in _separated({term: c for term, c in program.objective.items() if not is_linear([term])}):
        model.addCons(expression(part) - (above := model.addVar(lb=None)) <= 0)
        objective += above
    model.setObjective(objective)
    for row, equal in zip(program.rows, program.equality.tolist(), strict=True):
        clock.check()
        model.addCons(scip.ExprCons(expression(normalised(row)), 0.0 if equal else None, 0.0))
    for row in expanded(hints.implied):
        model.addCons(expression(normalised(row)) <= 0, enforce=False, check=False)
    for pair in program.pairs:
        model.addConsSOS1([variables[j] for j in pair])
    for switch, value, row in program.indicators:
        model.addConsIndicator(expression(row) <= 0, variables[switch], activeone=value)
    for j in hints.kept:
        model.markDoNotMultaggrVar(variables[j])
    if hints.products:
        Splitting(model, [(variables[a], weight, variables[i], variables[j]) for a, weight, i, j in hints.products])
    return model, variables, expression.is_faithful


def _separated(form: Form) -> list[Form]:
    groups, found = DisjointSet(), defaultdict[Term, Form](dict)
    for term in [*atoms_in([form]), *form]:
        groups.add(term)
        parts = [part for argument in term.arguments for part in argument] if isinstance(term, Atom) else [term]
        for member in (m for part in parts for m in ([(i,) for i in part] if isinstance(part, tuple) else [part])):
            groups.add(member)
            groups.merge(term, member)
    for term, coefficient in form.items():
        found[groups[term]][term] = coefficient
    return list(found.values())
