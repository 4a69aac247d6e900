"""A reply is barred only where the leader breaks one of its rows, which no solver can state. A small step stands in."""

import numpy as np

from stackelberg.base.arrays import Array, Mask

# As shares of the row's size. SCIP could not tell a step below the second from none.
_STEP, _LEAST = 1e-5, 2e-6
# It must not pass over a whole unit of any other variable, or much of a decision's range.
_MOST = 1e-2


def strict_step(slopes: Array, x: Array, widths: Array, discrete: Mask, own_slopes: Array) -> float:
    """For a row with these slopes in the decisions and in the reply. It is 0 where no step is safe."""
    size, moving = max(abs(slopes @ x), np.abs(slopes).max()), (slopes != 0) & ~discrete
    reach = np.abs(slopes[moving]) @ widths[moving] if moving.any() else 0.0
    units = np.abs(np.concatenate([own_slopes, slopes[discrete], [reach]]))
    step = min(_STEP * size, _MOST * units[units > 0].min(initial=np.inf))
    return float(step) if step >= _LEAST * size else 0.0
