"""Choose the unit in which an objective is solved, so that the user's own does not matter."""

import math

import casadi as ca
import numpy as np

from stackelberg.base.arrays import Array, Mask

from .batch import Batch
from .program import Program

_PROBES = 9
# Objectives that vary within this range are solved as they are.
_SMALL, _LARGE = 1e-3, 1e6
_AFTER_SHRINKING = 1e3
# A change below this share of the coefficients is rounding, or a plateau, and says nothing of the unit.
_NOISE = 1e-13


@np.errstate(all="ignore")
def objective_unit(
    program: Program, symbols: ca.SX, bounds: tuple[Array, Array], own: Mask | None, start: Array,
    smallest_coefficient: float,
) -> float:  # fmt: skip
    """A power of two, so that dividing by it loses nothing. A follower moves only its `own` symbols.

    Too small a unit only tightens tolerances. Too large a one loosens them, so the coefficients must agree with it.
    """
    lower, upper = bounds
    start = np.nan_to_num(start, nan=1.0, posinf=1.0, neginf=-1.0)
    moves = np.random.default_rng(0).uniform(-0.5, 0.5, (2, _PROBES, len(start)))
    here, there = (start + moves * np.minimum(np.abs(start) + 1, upper - lower)).clip(lower, upper)
    there = there if own is None else np.where(own, there, here)
    objective = Batch([symbols], [program.objective])
    changes = np.abs(objective(there)[0] - objective(here)[0])
    changes = changes[np.isfinite(changes) & (changes > _NOISE * smallest_coefficient)]
    change = float(np.median(changes)) if len(changes) else smallest_coefficient

    # A solver for integers has absolute tolerances of its own, and does not rescale.
    if change < (1.0 if own is not None and program.integer.any() else _SMALL):
        return _power_of_two(max(change, 1e-100))
    if (agreed := min(change, smallest_coefficient)) > _LARGE:
        return _power_of_two(agreed / _AFTER_SHRINKING)
    return 1.0


def _power_of_two(value: float) -> float:
    return 2.0 ** math.floor(math.log2(value))
