"""Try each decision across its whole range with the others held, and combine the moves that gain.

With many loosely coupled decisions, each may have several peaks of its own, which joint sampling never lines up.
"""

from collections.abc import Callable

import numpy as np

from stackelberg.base.arrays import Array

_CHUNK = 512


def sweep_coordinates(fitness_of: Callable[[Array], Array], start: Array, alternatives: Array) -> None:
    """Each row of `alternatives` holds another value for every decision."""
    count, size = alternatives.shape
    fitness = np.empty(count * size)
    for first in range(0, count * size, _CHUNK):
        flat = np.arange(first, min(first + _CHUNK, count * size))
        points = np.tile(start, (len(flat), 1))
        points[np.arange(len(flat)), flat % size] = alternatives.ravel()[flat]
        fitness[flat] = fitness_of(points)
    fitness = fitness.reshape(count, size)
    present = fitness_of(start[None])[0]
    best, values = fitness.max(axis=0), alternatives[fitness.argmax(axis=0), np.arange(size)]
    gaining = np.argsort(-best, kind="stable")[: int((best > present).sum())]
    if len(gaining) > 1:
        lengths = np.unique(np.geomspace(2, len(gaining), 16).round().astype(int))
        points = np.tile(start, (len(lengths), 1))
        for point, length in zip(points, lengths, strict=True):
            point[gaining[:length]] = values[gaining[:length]]
        fitness_of(points)
