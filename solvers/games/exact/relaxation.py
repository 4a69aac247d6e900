"""What branch and bound needs from a game."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from stackelberg.base.arrays import Array, Indices
from stackelberg.solvers.games.plan import Plan

# Sums are raised by this share of their terms' sizes, far more than rounding can have lost.
ROUNDING = 1e-12
# A plan may pass a limit by this share of it.
LEEWAY = 1e-10
_BLOCK = 8192
LONGEST_LOG_CYCLE = 150.0


class Pieces(NamedTuple):
    """For each cell, convex functions of the multipliers whose maximum bounds the profit in the cell."""

    values: Array  # cells × pieces
    gradients: Array  # cells × pieces × multipliers
    hessians: Array  # cells × pieces × multipliers × multipliers


@dataclass(frozen=True)
class Point:
    """A feasible plan, and the cell of no width at which it lies. Its relaxation says what the `costs` are."""

    profit: float
    costs: Array
    cycle: float | None
    cell: Array


class Relaxation(Protocol):
    """A cell is an array of two rows: its lowest and highest corner, with log T as the first coordinate.

    Without a production cycle nothing depends on T, and that coordinate is 0.
    """

    def first_point(self) -> Point:
        """Any feasible plan, or a profit of −inf."""

    def plan(self, point: Point) -> Plan:
        """Both members' decisions at a point."""

    def cover(self, profit: float) -> tuple[Array, float]:
        """Cells, and a bound on the profit outside them that is at most `profit` where floats allow."""

    def multiplier_floors(self, cells: Array) -> Array:
        """Each multiplier's lower bound in each cell; NaN holds it at zero."""

    def pieces(self, cells: Array, multipliers: Array, slack: Array) -> Pieces:
        """`slack` is how much each cell's bound may be loosened to make it smoother."""

    def neighbourhood(self, point: Point, width: float) -> Array:
        """A small cell around a point."""

    def budget_values(self, point: Point, multipliers: Array) -> tuple[float, float]:
        """The slopes of the profit in the production and the advertising budget."""


class SmoothRelaxation(Relaxation, Protocol):
    """For a game without price limits or a market, whose profit has no kinks and whose cells are about square."""

    def points_near(self, cell: Array, multipliers: Array) -> Iterator[Point]:
        """Feasible plans that approach the best in a cell as it shrinks."""


class KinkedRelaxation(Relaxation, Protocol):
    """For any game. A `place` is a cell of no width, as one row."""

    @property
    def reach(self) -> Array:
        """Newton steps in each multiplier are damped beyond about this size."""

    @property
    def starts(self) -> Array:
        """Rows of multipliers that are worth a try in any cell."""

    def bounds(self, cells: Array, multipliers: Array) -> Array:
        """The largest piece of each cell, with nothing smoothed."""

    def corners(self, cell: Array) -> Array:
        """The place of each of a cell's pieces."""

    def narrowed(self, cells: Array) -> Array:
        """Without parts that no plan can reach. A cell that is all such ends with its corners crossed."""

    def point_at(self, place: Array, multipliers: Array) -> Point:
        """The plan that these multipliers call for, made feasible if it can be."""

    def polished(self, place: Array, multipliers: Array) -> Point:
        """The best plan near that one, by a local search. It needs no feasible start, and few products."""

    def split_product(self, cell: Array, place: Array, multipliers: Array, excess: float, stake: float) -> Array | None:
        """Two cells that part the choices of a product which is torn between two, if they differ by the `stake`."""


@dataclass(frozen=True)
class Proof:
    """No plan earns more than `upper_bound`. The multipliers are those of the best point's cell."""

    best: Point
    upper_bound: float
    multipliers: Array


def blocks(cells: int, products: int, depth: int = 1) -> Iterator[tuple[slice, slice]]:
    """Tiles of cells × products that fit in the processor's cache, if each pair takes `depth` times the least room."""
    size = _BLOCK // depth
    rows = max(size // products, 1)
    for first in range(0, cells, rows):
        for start in range(0, products, size):
            yield slice(first, first + rows), slice(start, start + size)


def longer_cycles(log_cycle: float) -> Iterator[float]:
    """Ever longer cycles, as logarithms, up to what floats can square."""
    stride = 1.0
    while log_cycle + stride < LONGEST_LOG_CYCLE:
        log_cycle += stride
        stride *= 1.3
        yield log_cycle
    yield LONGEST_LOG_CYCLE


def strips(low: float, high: float, *others: tuple[float, float], count: int = 4) -> Array:
    """Cells side by side along log T."""
    edges = np.linspace(low, high, count + 1)
    return np.array([np.transpose([edges[i : i + 2], *others]) for i in range(count)])


def halved(cells: Array, side: Indices) -> Array:
    """Every cell's lower half, then every cell's upper half, each cut across its own `side`."""
    rows, lower, upper = np.arange(len(cells)), cells.copy(), cells.copy()
    lower[rows, 1, side] = upper[rows, 0, side] = (cells[rows, 0, side] + cells[rows, 1, side]) / 2
    return np.concatenate([lower, upper])
