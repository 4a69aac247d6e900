"""What branch and bound needs from a game."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from stackelberg.base.arrays import Array

# Sums are raised by this share of their terms' sizes, far more than rounding can have lost.
ROUNDING = 1e-12
_BLOCK = 8192
LONGEST_LOG_CYCLE = 150.0


class Pieces(NamedTuple):
    """For each cell, convex functions of the multipliers whose maximum bounds the profit in the cell."""

    values: Array  # cells × pieces
    gradients: Array  # cells × pieces × multipliers
    hessians: Array  # cells × pieces × multipliers × multipliers


@dataclass(frozen=True)
class Point:
    """A feasible plan, given by the retailer's log unit costs, and the cell of no width at which it lies."""

    profit: float
    log_cost: Array
    cycle: float | None
    cell: Array


class Relaxation(Protocol):
    """A cell is a 2 × 2 array: its lowest and highest corner, with log T as the first coordinate.

    Without a production cycle nothing depends on T, and that coordinate is 0.
    """

    def first_point(self) -> Point:
        """Any feasible plan."""

    def cover(self, profit: float) -> tuple[Array, float]:
        """Cells, and a bound on the profit outside them that is at most `profit` where floats allow."""

    def multiplier_floors(self, cells: Array) -> Array:
        """Each multiplier's lower bound in each cell; NaN holds it at zero."""

    def pieces(self, cells: Array, multipliers: Array, slack: Array) -> Pieces:
        """`slack` is how much each cell's bound may be loosened to make it smoother."""

    def points_near(self, cell: Array, multipliers: Array) -> Iterator[Point]:
        """Feasible plans that approach the best in a cell as it shrinks."""

    def neighbourhood(self, point: Point, width: float) -> Array:
        """A small cell around a point."""

    def budget_values(self, point: Point, multipliers: Array) -> tuple[float, float]:
        """The slopes of the profit in the production and the advertising budget."""


def blocks(cells: int, products: int) -> Iterator[tuple[slice, slice]]:
    """Tiles of cells × products that fit in the processor's cache."""
    rows = max(_BLOCK // products, 1)
    for first in range(0, cells, rows):
        for start in range(0, products, _BLOCK):
            yield slice(first, first + rows), slice(start, start + _BLOCK)


def longer_cycles(log_cycle: float) -> Iterator[float]:
    """Ever longer cycles, as logarithms, up to what floats can square."""
    stride = 1.0
    while log_cycle + stride < LONGEST_LOG_CYCLE:
        log_cycle += stride
        stride *= 1.3
        yield log_cycle
    yield LONGEST_LOG_CYCLE


def strips(low: float, high: float, second: tuple[float, float], count: int = 4) -> Array:
    """Cells side by side along log T."""
    edges = np.linspace(low, high, count + 1)
    return np.array([[[edges[i], second[0]], [edges[i + 1], second[1]]] for i in range(count)])
