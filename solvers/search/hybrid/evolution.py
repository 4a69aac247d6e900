"""One run of CMA-ES over the leader's decisions."""

from collections.abc import Callable

import numpy as np
from cmaes import CMA

from stackelberg.base.arrays import Array
from stackelberg.solvers.search.space import Space

_PATIENCE = 12


@np.errstate(all="ignore")
def evolve(
    space: Space, fitness_of: Callable[[Array], Array], start: Array, steps: Array, evaluations: int,
    rng: np.random.Generator,
) -> None:  # fmt: skip
    """`steps` are the first standard deviations, in logarithms for positive decisions."""
    origin = space.coordinates(start)
    lower, upper = space.coordinates(space.lower), space.coordinates(space.upper)
    steps = np.where(space.integer, np.maximum(steps, 0.6), steps)
    # CMA-ES needs two dimensions; a spare one does no harm.
    optimiser = CMA(np.zeros(max(space.size, 2)), 1.0, seed=int(rng.integers(2**31)))
    record, idle = -np.inf, 0
    for _ in range(max(evaluations // optimiser.population_size, 1)):
        asked = np.array([optimiser.ask() for _ in range(optimiser.population_size)])
        points = origin + steps * asked[:, : space.size]
        inside = points.clip(lower, upper)
        fitness = fitness_of(space.values(inside))
        # Only the order counts. Of equals, the one nearer the bounds wins, which keeps the mean from drifting off.
        order = np.lexsort((np.abs((points - inside) / steps).sum(axis=1), -fitness))
        optimiser.tell([(asked[i], float(place)) for place, i in enumerate(order)])
        best = fitness.max()
        gained = best > record and best - record > 1e-7 * abs(best)
        record, idle = (best, 0) if gained else (record, idle + 1)
        if idle > _PATIENCE + space.size or optimiser.should_stop() or (np.isinf(record) and idle > 3):
            return
