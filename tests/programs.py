"""Programs from plain formulas."""

import numpy as np
import pyomo.environ as pyo

from stackelberg.models.reading import Reader
from stackelberg.solvers.problem.program import Program


def forms_of(function, size):
    """`function` takes a list of variables, and returns a list of expressions."""
    m = pyo.ConcreteModel()
    m.v = pyo.Var(range(size))
    read = Reader({id(v): (j,) for j, v in m.v.items()}, set(), {})
    return [read(expression, 0, m.v)[0] for expression in function(list(m.v.values()))]


def program(function, lower, upper, equal=(), integer=(), given=(), **further):
    """Minimise the first expression, with the others ≤ 0. The last three list places: of rows, and of variables."""
    lower, upper = (np.array(end, dtype=float) for end in np.broadcast_arrays(lower, upper))
    objective, *rows = forms_of(function, len(lower))
    places, equality = np.arange(len(lower)), np.isin(np.arange(len(rows)), equal)
    own = ~np.isin(places, given)
    return Program(lower, upper, np.isin(places, integer), own, objective, tuple(rows), equality, **further)
