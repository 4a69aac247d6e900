"""From a cell and its multipliers to a place and multipliers whose plan meets the constraints.

Nothing here bears on the bound, and each plan is checked by itself.
"""

from collections.abc import Iterator

import numpy as np

from stackelberg.base.arrays import Array

from .relaxation import KinkedRelaxation

_STEPS = 6
_NUDGE = 1e-4
_ROUGH = 1e-3


def likeliest_place(relaxation: KinkedRelaxation, cell: Array, multipliers: Array, excess: float) -> Array:
    """The mean of the corners, weighted as in the soft maximum that the multipliers were chosen for."""
    slack = 0.05 * min(excess, 1e200)
    (values,) = relaxation.pieces(cell[None], multipliers[None], np.array([slack])).values
    weights = np.exp((values - values.max()) / slack)
    place = weights @ relaxation.corners(cell) / weights.sum()
    return place.clip(*cell) if np.isfinite(place).all() else cell.mean(axis=0)


def projections(
    relaxation: KinkedRelaxation, cell: Array, multipliers: Array, excess: float
) -> Iterator[tuple[Array, Array]]:
    """The shortest Newton steps, in place and multipliers together, that make each priced constraint hold exactly.

    A piece's gradient is what each constraint has to spare. Multipliers alone cannot mend that where every price
    is at a limit, or where there are more constraints than products. While the bound is far off, a rough plan is as
    good as an exact one, so that comes first. The start comes last, since the steps can go wild at a cliff.
    """
    place, widths = likeliest_place(relaxation, cell, multipliers, excess), cell[1] - cell[0]
    (floors,), sides = relaxation.multiplier_floors(cell[None]), np.flatnonzero(widths)
    nudges = np.vstack([0 * widths, _NUDGE * np.diag(widths)[sides]])
    rough, start = _ROUGH * excess, (place, multipliers)
    for _ in range(_STEPS):
        inward = np.where(place > cell.mean(axis=0), -1.0, 1.0)
        places = np.repeat((place + inward * nudges)[:, None], 2, axis=1)
        values, gradients, hessians = relaxation.pieces(
            places, np.tile(multipliers, (len(places), 1)), np.full(len(places), 1e-6 * excess)
        )
        spare = gradients[0, 0]
        active = np.flatnonzero(~np.isnan(floors) & ((multipliers > floors) | (spare < 0)))
        slopes = ((gradients[1:, 0] - spare) * inward[sides, None] / _NUDGE)[:, active]
        if not len(active) or not np.isfinite(values[0, 0] + hessians[0, 0].sum() + slopes.sum()):
            break
        curvature = excess * hessians[0, 0][np.ix_(active, active)]
        push = _solved(curvature + slopes.T @ slopes, spare[active])
        # A side that the step would leave by stays where it is.
        held = ((place == cell[0])[sides] & (slopes @ push > 0)) | ((place == cell[1])[sides] & (slopes @ push < 0))
        if held.any():
            slopes[held] = 0
            push = _solved(curvature + slopes.T @ slopes, spare[active])
        place, multipliers = place.copy(), multipliers.copy()
        place[sides] = (place[sides] - widths[sides] * (slopes @ push)).clip(*cell[:, sides])
        multipliers[active] = np.maximum(multipliers[active] - excess * push, floors[active])
        if (moved := abs(push @ spare[active]) * excess) < 1e-14 * abs(values[0, 0]):
            break
        if moved < rough:
            yield place, multipliers
            rough = 0.0
    yield place, multipliers
    yield start


def _solved(matrix: Array, right: Array) -> Array:
    scale = np.where(np.diag(matrix) > 1e-300, np.diag(matrix), np.inf) ** -0.5
    return scale * np.linalg.solve(matrix * scale * scale[:, None] + 1e-12 * np.eye(len(scale)), scale * right)
