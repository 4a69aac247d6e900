"""The ranges of c that branching has left to each product. A cell names its row by its last coordinate."""

from functools import cached_property

import numpy as np

from stackelberg.base.arrays import Array, Indices

from .shelf import Shelf

_MOST_ENTRIES = 20_000_000


class Branches:
    def __init__(self, shelf: Shelf) -> None:
        self._shelf, self._used = shelf, 1
        self._table = np.array([[shelf.lowest, shelf.highest]])

    def ranges(self, cells: Array, products: slice) -> tuple[Array, Array]:
        """The lowest and highest c, as cells × 1 × products."""
        rows = self._table[:, :, products][cells[:, 0, -1].astype(int) if self._used > 1 else slice(1)]
        return rows[:, :1], rows[:, 1:]

    def added(self, cell: Array, low: Array, high: Array) -> Array:
        if self._used == len(self._table):
            self._table = np.concatenate([self._table, np.empty_like(self._table)])
        self._table[self._used] = low, high
        cell = cell.copy()
        cell[:, -1], self._used = self._used, self._used + 1
        return cell

    def split(self, cell: Array, product: int, cost: float) -> Array | None:
        """One cell with the product's c at most `cost` and one with it at least that, if there is room."""
        if self._table[: self._used].size > _MOST_ENTRIES:
            return None
        low, high = self._table[int(cell[0, -1])].copy()
        # Identical products can be taken in rising order of c, which spares trying each in the others' place.
        twins = np.flatnonzero((self._kinds == self._kinds[product]) & (low < cost) & (cost < high))
        if not len(twins):
            return None
        lower_high, upper_low, middle = high.copy(), low.copy(), len(twins) // 2
        lower_high[twins[: middle + 1]] = upper_low[twins[middle:]] = cost
        return np.array([self.added(cell, low, lower_high), self.added(cell, upper_low, high)])

    @cached_property
    def _kinds(self) -> Indices:
        columns = self._shelf.instance.product_values()
        fields = [column for name, column in columns.items() if name not in ("setup_cost", "ordering_cost")]
        return np.unique(np.transpose(fields), axis=0, return_inverse=True)[1].ravel()
