"""A follower's KKT conditions as a Pyomo block, named after its own variables and constraints."""

from collections import Counter, defaultdict
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from stackelberg.models.forms import atoms_in, number, variable
from stackelberg.models.relations import Relation
from stackelberg.models.structure import Level, Structure
from stackelberg.solvers.problem.ranges import lowest
from stackelberg.solvers.problem.writing import written
from stackelberg.solvers.reductions.kkt import duality_gap, stationarity

from .duality import use_duality
from .naming import add_family, add_named
from .symbols import Symbolic

COMPLEMENTARITIES = ("sos1", "mpec", "product")


def state_conditions(level: Level, structure: Structure, complementarity: str) -> None:
    """In a block `kkt`, in place of the objective."""
    stated, kkt = Symbolic(level, level.variables), add_named(level.block, "kkt", pyo.Block(concrete=True))
    binding = stated.program.properties.binding
    program, relations = stated.program.only_rows(binding), [stated.relations[i] for i in np.flatnonzero(binding)]
    rows = [(r.owner, ending, r) for r, ending in zip(relations, _endings(relations), strict=True)]
    signs = [(owner, ending, pyo.Reals if r.equal else pyo.NonNegativeReals) for owner, ending, r in rows]
    multipliers = add_family(kkt, "multiplier", signs, _variables)
    symbols, own = [*stated.symbols, *multipliers], np.flatnonzero(program.own)
    weights = [number(1), *(variable(program.size + i) for i in range(len(rows)))]

    slopes = zip(own.tolist(), written(stationarity(program.forms, weights, own), symbols), strict=True)
    add_family(kkt, "stationarity", [(symbols[j], "", _is_zero(slope)) for j, slope in slopes], pyo.Constraint)
    pairs = [(*row, multiplier) for row, multiplier in zip(rows, multipliers, strict=True) if not row[2].equal]
    _state_pairs(kkt, pairs, complementarity)

    prices = defaultdict[int, Any](int)
    for relation, multiplier in zip(relations, multipliers, strict=True):
        prices[id(relation.owner)] += int(level.objective.sense) * relation.rise * multiplier
    mine = set(map(id, level.constraints))
    ties = [(row, "", dual == prices[id(row)]) for dual, row in structure.duals.items() if id(row) in mine]
    add_family(kkt, "dual_value", ties, pyo.Constraint)

    # The derivative of a logarithm has a value also where the logarithm has none.
    inside = [each.arguments[0] for each in atoms_in([program.objective]) if each.operation == "log"]
    if inside := [form for form in inside if program.properties.moves.of(form) and lowest(form, program.bounds) < 0]:
        kkt.domain = pyo.Constraint(range(len(inside)), rule=dict(enumerate(e >= 0 for e in written(inside, symbols))))
    if program.properties.linear and complementarity == "sos1":
        (gap,) = written([duality_gap(program.expanded.forms, weights, own)], symbols)
        use_duality(kkt, gap, structure.leader.objective)
    level.objective.deactivate()


def _state_pairs(kkt: Any, pairs: list[tuple[Any, str, Relation, Any]], complementarity: str) -> None:
    slacks = [relation.right - relation.left for _, _, relation, _ in pairs]
    if complementarity == "sos1":
        # A variable that is at least 0 is its own slack.
        needed = [i for i, (owner, *_) in enumerate(pairs) if slacks[i] is not owner]
        made = add_family(kkt, "slack", [(*pairs[i][:2], pyo.NonNegativeReals) for i in needed], _variables)
        rows = [(*pairs[i][:2], slack == slacks[i]) for i, slack in zip(needed, made, strict=True)]
        add_family(kkt, "slack_value", rows, pyo.Constraint)
        for i, slack in zip(needed, made, strict=True):
            slacks[i] = slack
    make, joined = {
        "sos1": (partial(pyo.SOSConstraint, sos=1), lambda a, b: [a, b]),
        "mpec": (Complementarity, lambda a, b: complements(a >= 0, b >= 0)),
        "product": (pyo.Constraint, lambda a, b: a * b <= 0),
    }[complementarity]
    entries = [(owner, ending, joined(m, slack)) for (owner, ending, _, m), slack in zip(pairs, slacks, strict=True)]
    add_family(kkt, "complementarity", entries, make)


def _endings(relations: list[Relation]) -> list[str]:
    """They tell the two sides of a range, and a variable's two bounds."""
    counts, seen, endings = Counter(id(relation.owner) for relation in relations), set[int](), []
    for relation in relations:
        if (owner := relation.owner).is_variable_type():
            endings.append("_upper" if relation.left is owner else "_lower")
        else:
            endings.append("" if counts[id(owner)] == 1 else "_upper" if id(owner) in seen else "_lower")
        seen.add(id(owner))
    return endings


def _variables(*index: Any, rule: Any) -> Any:
    return pyo.Var(*index, within=rule, initialize=0)


def _is_zero(slope: Any) -> Any:
    return (pyo.Constraint.Infeasible if slope else pyo.Constraint.Feasible) if isinstance(slope, Real) else slope == 0
