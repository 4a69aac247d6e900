"""The 0–1 knapsack by dynamic programming, which is several times as quick as a call to a solver."""

import numpy as np

from stackelberg.base.arrays import Array, Indices

MOST_STATES = 3_000_000


def best_knapsack(weights: Indices, capacity: int, profits: Array) -> Array:
    values, stages, sizes = np.zeros(capacity + 1), [], weights.tolist()
    for j in np.flatnonzero((profits > 0) & (weights <= capacity)).tolist():
        with_it = values[: capacity + 1 - sizes[j]] + profits[j]
        stages.append((j, with_it > values[sizes[j] :]))
        np.maximum(values[sizes[j] :], with_it, out=values[sizes[j] :])
    taken = np.zeros(len(sizes))
    for j, gains in reversed(stages):
        if capacity >= sizes[j] and gains[capacity - sizes[j]]:
            taken[j], capacity = 1, capacity - sizes[j]
    return taken
