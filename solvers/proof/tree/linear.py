"""A player's problem as matrices over everyone's variables, where it is linear in all of them."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import sparse

from stackelberg.base.arrays import Array, Indices, Mask
from stackelberg.solvers.followers.milp import middle_sizes
from stackelberg.solvers.symbolic.classes import Player
from stackelberg.solvers.symbolic.forms import Form, as_matrix, is_linear

# Whole coefficients beyond this would leave a step of 1 within SCIP's tolerance.
_LARGEST_WHOLE = 100_000


@dataclass(frozen=True)
class Linear:
    """Minimise cost·v with matrix·v ≤ limits. An equality is two rows. `own` lists its variables."""

    cost: Array
    matrix: sparse.csr_array
    limits: Array
    own: Indices


def linear_leader(player: Player) -> Linear | None:
    cost, *rows = player.stated.forms.rows
    return _linear(player, cost, list(zip(rows, player.stated.equality.tolist(), strict=True)))


def linear_follower(player: Player) -> Linear | None:
    """Without the rows that no reply can change."""
    (cost, *rows), own = player.stated.forms.rows, player.stated.own
    pairs = zip(rows, player.stated.equality.tolist(), strict=True)
    kept = [(row, equal) for row, equal in pairs if any(isinstance(t, int) or any(own[i] for i in t) for t in row)]
    return _linear(player, {t: c for t, c in cost.items() if isinstance(t, int) or any(own[i] for i in t)}, kept)


def _linear(player: Player, cost: Form, rows: list[tuple[Form, bool]]) -> Linear | None:
    if not all(is_linear(term) for form in (cost, *(row for row, _ in rows)) for term in form):
        return None
    signed = [{t: sign * c for t, c in row.items()} for row, equal in rows for sign in (1, -1)[: 1 + equal]]
    matrix, constants = as_matrix([cost, *signed], len(player.stated.own))
    return Linear(matrix[[0]].toarray().ravel(), matrix[1:], -constants[1:], np.flatnonzero(player.stated.own))


def steps_of(matrix: sparse.csr_array, integer: Mask) -> tuple[Array, Mask]:
    """A unit for each row, and whether the row takes only whole multiples of it."""
    units, whole = middle_sizes(matrix), np.zeros(matrix.shape[0], bool)
    for i, span in enumerate(map(slice, matrix.indptr, matrix.indptr[1:])):
        if integer[matrix.indices[span]].all() and (step := _common_step(np.unique(np.abs(matrix.data[span])))):
            units[i], whole[i] = step, True
    return units, whole


def _common_step(sizes: Array) -> float | None:
    if not len(sizes):
        return 1.0
    ratios, parts = sizes / sizes[0], 1
    while (astray := np.abs(ratios * parts - (ratios * parts).round()) > 1e-13 * ratios * parts).any():
        finer = math.lcm(parts, Fraction(float(ratios[astray.argmax()])).limit_denominator(_LARGEST_WHOLE).denominator)
        if finer == parts or finer > _LARGEST_WHOLE:
            return None
        parts = finer
    return float(sizes[0]) / parts if ratios[-1] * parts <= _LARGEST_WHOLE else None
