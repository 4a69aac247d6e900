"""The size of an objective near a point, against which a gap counts where the objective itself is about 0."""

import numpy as np

from stackelberg.base.arrays import Array

from .program import Program

_MOST_TRIED = 60
_SHARE, _SHORT = 1e-2, 1e-2


@np.errstate(all="ignore")
def least_size(program: Program, own: Array, given: Array, given_bounds: tuple[Array, ...] | None = None) -> float:
    """A hundredth of the least that a large move of one variable changes it. `given_bounds` lets those move too."""
    point = np.append(own, given)
    lower, upper = (
        np.append(mine, theirs)
        for mine, theirs in zip((program.lower, program.upper), given_bounds or (given, given), strict=True)
    )
    widths = np.minimum(np.abs(point) + 1, upper - lower)
    moving = np.flatnonzero(widths > 0)
    moving = moving[:: len(moving) // _MOST_TRIED + 1]
    moves = np.zeros((len(moving), len(point)))
    moves[np.arange(len(moving)), moving] = widths[moving]

    def change(moves: Array, share: float) -> Array:
        points = np.vstack([point, point + share * moves, point - share * moves]).clip(lower, upper)
        values = program.measure(points[:, : len(own)], points[:, len(own) :])[0]
        changes = np.abs(values[1:] - values[0])
        return np.where(np.isfinite(changes), changes, 0).reshape(2, -1).max(axis=0)

    # Where no variable matters alone, as at the 0 of a product, they move together.
    for tried in (moves, moves.sum(axis=0, keepdims=True)):
        # A high power grows faster than a square, and would make the size far too large.
        far, near = change(tried, 1), change(tried, _SHORT) / _SHORT**2
        sizes = np.where(near > 0, np.minimum(far, near), far)
        if len(sizes := sizes[sizes > 1e-9 * sizes.max(initial=0)]):
            return _SHARE * float(sizes.min())
    return _SHARE * 1e-6
