"""The 0–1 knapsack by dynamic programming, which is several times as quick as a call to a solver."""

import numpy as np

from stackelberg.base.arrays import Array

_MOST_STATES = 3_000_000


class Knapsack:
    def __init__(self, weights: Array, capacity: int) -> None:
        self._weights, self._capacity = weights, capacity

    @staticmethod
    def suits(items: int, capacity: float) -> bool:
        return items * capacity <= _MOST_STATES

    def best(self, profits: Array) -> Array:
        capacity, weights = self._capacity, self._weights.tolist()
        values, stages = np.zeros(capacity + 1), []
        for j in np.flatnonzero((profits > 0) & (self._weights <= capacity)).tolist():
            with_it = values[: capacity + 1 - weights[j]] + profits[j]
            stages.append((j, with_it > values[weights[j] :]))
            np.maximum(values[weights[j] :], with_it, out=values[weights[j] :])
        taken = np.zeros(len(weights))
        for j, gains in reversed(stages):
            if capacity >= weights[j] and gains[capacity - weights[j]]:
                taken[j], capacity = 1, capacity - weights[j]
        return taken
