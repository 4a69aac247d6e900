"""A player as forms in which parameters stay symbols, so that what is derived from it follows their values."""

from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentSet
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables

from stackelberg.models.evaluation import evaluate
from stackelberg.models.forms import scaled, size_of
from stackelberg.models.reading import Reader
from stackelberg.models.relations import Relation, relations_of
from stackelberg.models.structure import Level
from stackelberg.solvers.problem.program import Program

_INFINITE = 1e20


class Symbolic:
    """The `program` is over the `symbols`, and has a row for each of the `relations`, bounds last.

    By default all variables are its `own`. If it is `frozen`, parameters and fixed variables are numbers after all.
    """

    def __init__(self, level: Level, own: Iterable[Any] | None, frozen: bool = False) -> None:
        relations = [relation for constraint in level.constraints for relation in relations_of(constraint)]
        relations += _bounds(level.variables)
        sides = [level.objective.expr, *(side for relation in relations for side in relation[1:3])]
        leaves = ComponentSet(leaf for side in sides for leaf in _leaves(side))
        given = [leaf for leaf in leaves if leaf.is_fixed() and not frozen and abs(evaluate(leaf)) < _INFINITE]
        self.symbols = [*given, *(leaf for leaf in leaves if not leaf.is_fixed())]
        read = Reader({id(symbol): (j,) for j, symbol in enumerate(self.symbols)}, set(), {})
        objective = scaled(read(level.objective.expr, 0, level.objective)[0], int(level.objective.sense))
        pairs = [(relation, read(relation.left, relation.right, relation.owner)[0]) for relation in relations]
        # An infinite limit is none.
        pairs = [(relation, row) for relation, row in pairs if row.get((), 0.0) > -_INFINITE * size_of(row)]
        self.relations, rows = [relation for relation, _ in pairs], [row for _, row in pairs]
        ends = [[evaluate(symbol)] * 2 if symbol.is_fixed() else symbol.bounds for symbol in self.symbols]
        lower, upper = np.array(ends, float).reshape(-1, 2).T
        mine = ComponentSet(self.symbols[len(given) :] if own is None else own)
        self.program = Program(
            np.fmax(lower, -np.inf), np.fmin(upper, np.inf), np.zeros(len(lower), bool),
            np.array([symbol in mine for symbol in self.symbols], bool), objective, tuple(rows),
            np.array([relation.equal for relation in self.relations], bool),
        )  # fmt: skip


def _bounds(variables: Iterable[Any]) -> Iterator[Relation]:
    for variable in variables:
        if variable.has_lb():
            yield Relation(variable, variable.lower, variable, False)
        if variable.has_ub():
            yield Relation(variable, variable, variable.upper, False)


def _leaves(side: Any) -> list[Any]:
    return [] if isinstance(side, Real) else [*identify_mutable_parameters(side), *identify_variables(side)]
