"""Where each variable is measured from, and which have only one sensible value."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stackelberg.base.arrays import Array, Mask
from stackelberg.models.forms import Form, Term, atoms_in, is_linear, variables_in

from .functions import as_matrix
from .matrices import rows_of
from .ranges import Bounds

# A variable gets an origin if all that marks its place lies within this share of that.
_NARROW, _ROUNDS = 3e-2, 3


class Sketch(NamedTuple):
    """A player's cost and rows, in the numbers of the point."""

    own: Mask
    objective: Form
    rows: Sequence[Form]
    equality: Sequence[bool]


@np.errstate(all="ignore")
def origins_of(players: Sequence[Sketch], bounds: Bounds, integer: Mask) -> Array:
    """Each bound, linear row and linear argument marks a place for its variables, given those of the others."""
    (lower, upper), size = bounds, len(integer)
    rows, every = [r for p in players for r in p.rows], [form for p in players for form in (p.objective, *p.rows)]
    arguments = [argument for each in atoms_in(every) for argument in each.arguments]
    matrix, constants = as_matrix([f for f in (*rows, *arguments) if is_linear(f) and np.isfinite(f.get((), 0))], size)
    ends = np.where(np.isfinite(bounds), bounds, np.nan)
    nearest = np.where(np.isnan(ends[1]) | (np.abs(ends[0]) <= np.abs(ends[1])), *ends)
    # A product of plain variables marks their 0.
    multiplied = [j for form in (*every, *arguments) for t in form if isinstance(t, tuple) and len(t) == 2 for j in t]
    is_narrow = upper - lower <= _NARROW * np.abs(nearest)
    places, columns = np.nan_to_num(nearest), matrix.indices
    for _ in range(_ROUNDS):
        marks = places[columns] - (matrix @ places + constants)[rows_of(matrix)] / matrix.data
        least, most = np.fmin(*ends), np.fmax(*ends)
        np.fmin.at(least, columns, marks)
        np.fmax.at(most, columns, marks)
        least[multiplied] = most[multiplied] = 0
        is_agreed = (most - least <= _NARROW * np.abs(least)) & (np.bincount(columns, minlength=size) > 0)
        places = np.where(np.isnan(nearest), np.where(is_agreed, least, 0.0), nearest)
    is_agreed[multiplied] = False
    places = np.where(is_narrow | is_agreed, places, 0.0)
    is_marked = np.bincount(columns, minlength=size) + np.isfinite(ends).sum(axis=0) > 1
    return np.where(integer, places.round() * (np.abs(places) > 1 / _NARROW), places) * is_marked + 0.0


@np.errstate(all="ignore")
def forced_values(players: Sequence[Sketch], bounds: Bounds) -> Array:
    """A variable lies at a bound if its cost presses it there and no row can hold it back. The others are NaN.

    That takes a penalty which is never paid, or a cost which cannot be avoided, out of the problem.
    """
    (lower, upper), found = bounds, np.full(len(bounds[0]), np.nan)
    for k, (own, objective, rows, equality) in enumerate(players):
        slopes = as_matrix([_linear_part(form) for form in (objective, *rows)], len(own))
        cost, matrix, constants = slopes[0][:1].toarray()[0], slopes[0][1:], slopes[1][1:]
        curved = [{t: c for t, c in f.items() if not is_linear([t])} for f in (objective, *rows) if not is_linear(f)]
        felt = [form for other in players[1:] for form in (other.objective, *other.rows)] * (k == 0)
        highest = matrix.data * np.where(matrix.data > 0, upper[matrix.indices], lower[matrix.indices])
        most, gross = (np.bincount(rows_of(matrix), part, len(rows)) for part in (highest, np.abs(highest)))
        never_binds = (most + constants <= 1e-15 * gross) & np.isfinite(most) & np.array([*map(is_linear, rows)], bool)
        is_equal = np.array(equality, bool)[rows_of(matrix)]
        holds_back = is_equal | ((matrix.data * cost[matrix.indices] < 0) & ~never_binds[rows_of(matrix)])
        is_free = own & (cost != 0)
        is_free[[*matrix.indices[holds_back], *variables_in([*curved, *felt])]] = False
        found[is_free] = np.where(cost > 0, lower, upper)[is_free]
    return np.where(np.isfinite(found) & (lower <= upper), found, np.nan)


def _linear_part(form: Form) -> dict[Term, float]:
    return form if is_linear(form) else {term: c for term, c in form.items() if is_linear([term])}
