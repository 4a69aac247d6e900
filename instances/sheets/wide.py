"""Turn a history with one column a period, and one row a measure, into one row a period."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from stackelberg.base.messages import shown
from stackelberg.instances.errors import InstanceError

from .grid import Grid, column_letters, text_of
from .header import DEEPEST_HEADER
from .headings import Headings
from .numbers import looks_numeric
from .totals import is_totals_label

_FEWEST_PERIODS = 3


@dataclass(frozen=True)
class LongGrid(Grid):
    """`origins` has, for each row, the sheet's row of each of its cells, and the sheet's column of its period."""

    origins: dict[int, tuple[list[int], int]] = field(default_factory=dict)
    labels: list[int] = field(default_factory=list)  # the sheet's columns that say whose row it is

    @property
    def is_reshaped(self) -> bool:
        return True

    def place(self, row: int, column: int | None = None) -> str:
        rows, period = self.origins[row]
        if column is None:
            return super().place(rows[-1], None if row == 1 else period)
        return super().place(rows[column], self.labels[column] if column < len(self.labels) else period)

    def _noun(self) -> str:
        return "column"

    def _label(self, row: int) -> str:
        return column_letters(self.origins[row][1])


def lengthened(grid: Grid, headings: Headings, prices: Collection[str], source: str) -> Grid:
    """The grid as it is, unless one of its columns names the units and one of the `prices`."""
    head = list(islice(grid.rows.items(), DEEPEST_HEADER))
    if any({"units"} < (found := set(map(headings.field, cells))) and found & {*prices} for _, cells in head):
        return grid
    for column in range(min(max((len(cells) for _, cells in head), default=0), 10)):
        named = {row: headings.field(cells[column]) for row, cells in head if column < len(cells)}
        measured = [row for row, role in named.items() if role in ("units", *prices)]
        if measured and not (measured[1:] and "units" in named.values() and {*prices} & {*named.values()}):
            # With the measures in blocks, the second may begin far down.
            roles = {headings.field(c) for c in {cells[column] for cells in grid.rows.values() if column < len(cells)}}
            measured *= "units" in roles and bool(roles & {*prices})
        above = [row for row, cells in head if measured and row < measured[0] and _periods(cells, column, headings)]
        # A sheet that only explains the columns names them too, with words beside them.
        if above and any(_is_figure(cell) for row in measured for cell in grid.rows[row][column + 1 :]):
            header = next((row for row in above if _starts_a_table(grid.rows[row], column, headings)), above[0])
            return _long(grid, header, column, headings, source)
    return grid


def _is_figure(cell: Any) -> bool:
    return looks_numeric(cell) if isinstance(cell, str) else cell is not None


def _periods(cells: list[Any], measures: int, headings: Headings) -> list[int]:
    found = [c for c in range(measures + 1, len(cells)) if cells[c] != "" and not headings.field(cells[c])]
    found = [c for c in found if not (is_totals_label(cells[c]) or text_of(cells[c]).casefold() in ("unit", "ytd"))]
    return found if len(found) >= _FEWEST_PERIODS else []


def _starts_a_table(cells: list[Any], measures: int, headings: Headings) -> bool:
    return any(headings.field(cell) in ("name", "store", "period") for cell in cells[: measures + 1])


def _long(grid: Grid, header: int, measures: int, headings: Headings, source: str) -> Grid:
    top = grid.rows[header]
    periods = _periods(top, measures, headings)
    labels = [c for c, cell in enumerate(top) if c != measures and (headings.field(cell) or (c < measures and cell))]
    series: dict[tuple[Any, ...], dict[str, int]] = {}
    owner, faults = ("",) * len(labels), []
    for row, cells in grid.rows.items():
        cells += [""] * (len(top) - len(cells))
        if row > header and cells != top and any(cells[c] != "" for c in periods):
            # A name may stand only beside the first of its measures.
            owner = tuple(cells[c] if cells[c] != "" else before for c, before in zip(labels, owner, strict=True))
            measure = text_of(cells[measures])
            if measure and series.setdefault(owner, {}).setdefault(measure.casefold(), row) != row:
                faults.append(f"{grid.place(row)} repeats {shown(measure)} for the same product. Keep one.")
    if faults:
        raise InstanceError(source, faults)
    first = {measure: row for rows in reversed(series.values()) for measure, row in rows.items()}
    order = list(Counter(measure for rows in series.values() for measure in rows))
    titles = [*(top[c] for c in labels), "period", *(text_of(grid.rows[first[m]][measures]) for m in order)]
    long = LongGrid({1: titles}, grid.title, grid.delimiter, labels=labels)
    long.origins[1] = [*[header] * (len(labels) + 1), *(first[measure] for measure in order)], measures
    for owner, rows in series.items():
        start = min(rows.values())
        origins = [*[start] * len(labels), header, *(rows.get(measure, start) for measure in order)]
        for period in periods:
            values = [grid.rows[rows[measure]][period] if measure in rows else "" for measure in order]
            if values.count("") < len(values):
                long.origins[len(long.rows) + 1] = origins, period
                long.rows[len(long.rows) + 1] = [*owner, top[period], *values]
    return long
