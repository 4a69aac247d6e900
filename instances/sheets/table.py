"""Find a table among a file's sheets, and read its names and numbers."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from stackelberg.base.messages import caution, listed, shown, suggestion
from stackelberg.instances.errors import InstanceError
from stackelberg.instances.validation import Unreadable

from .grid import Grid, Numeral, column_letters
from .headings import Headings, scale_fault
from .numbers import is_absent, looks_numeric, read_numbers
from .totals import is_totals_label, totals_rows

_DEEPEST_HEADER = 200
# The two ways to keep a name from being read as a formula or a number.
_GUARDED = re.compile(r"'([-=+@].*|\d+)|=\"(.*)\"", re.DOTALL)


@dataclass(frozen=True)
class Header:
    """`columns` gives the position of each field that was found."""

    grid: Grid
    row: int
    columns: dict[str, int]


@dataclass(frozen=True)
class Table:
    """One entry a row. A value is a number, None for an empty cell, or `Unreadable`."""

    names: list[Any]
    values: dict[str, list[Any]]
    rows: list[int]


def find_header(grids: Sequence[Grid], headings: Headings, required: Collection[str], source: str) -> Header:
    """The row with the most headings. Between equal sheets nothing is guessed."""
    best = [
        max((headings.count(cells), -row) for row, cells in islice(grid.rows.items(), _DEEPEST_HEADER))
        if grid.rows
        else (0, 0)
        for grid in grids
    ]
    most = max((count for count, _ in best), default=0)
    if most < 2:
        wanted = ", ".join(["name", *required])
        raise InstanceError(source, [f"has no row of headings. It needs {wanted}. See 'stackelberg template'."])
    found = [(grid, -row) for grid, (count, row) in zip(grids, best, strict=True) if count >= min(most, len(required))]
    if len(found) > 1:
        titles = listed([grid.title for grid, _ in found])
        raise InstanceError(source, [f"the sheets {titles} each hold such a table. Choose one with --sheet."])
    grid, row = found[0]
    return Header(grid, row, _columns(grid, row, headings, required, source))


def _columns(grid: Grid, row: int, headings: Headings, required: Collection[str], source: str) -> dict[str, int]:
    cells, faults = grid.rows[row], []
    columns: dict[str, int] = {}
    for column in sorted(range(len(cells)), key=lambda column: headings.rank(cells[column])):
        field, heading = (
            headings.field(cells[column]),
            f"the heading {shown(cells[column])} in {grid.place(row, column)}",
        )
        if field in columns and (field != "name" or headings.rank(cells[column]) == 0):
            faults.append(f"{heading} repeats {field} from column {column_letters(columns[field])}. Keep one.")
        elif field and field not in columns:
            columns[field] = column
            if fault := scale_fault(cells[column]):
                faults.append(f"{heading} {fault}")
    absent = [field for field in headings.fields if field not in columns]
    for column, cell in enumerate(cells):
        if not headings.field(cell) and (field := headings.resembled(cell, absent)):
            absent.remove(field)
            faults.append(f"unknown heading {shown(cell)} in {grid.place(row, column)}. {suggestion(field, [field])}")
    faults += [
        f"{grid.place(row)} has no column {field}. Add one, or rename the column that holds it."
        for field in absent
        if field in ("name", *required)
    ]
    if faults:
        raise InstanceError(source, faults)
    return columns


def read_table(
    header: Header, required: Collection[str], source: str, decimal: str | None, skipped: Collection[int] = ()
) -> Table:
    """The rows below the header, without `skipped` ones, totals, notes and repeats of the header."""
    grid, heading_cells = header.grid, header.grid.rows[header.row]
    width = len(heading_cells)
    numeric = {field: column for field, column in header.columns.items() if field != "name"}
    body, notes = {}, []
    for row, cells in grid.rows.items():
        if row > header.row and row not in skipped and cells != heading_cells:
            cells = cells if len(cells) >= width else cells + [""] * (width - len(cells))
            name, own = cells[header.columns["name"]], [cells[column] for column in numeric.values()]
            if not all(map(is_absent, own)) and (name != "" or any(map(_may_be_number, own))):
                body[row] = cells
            elif name != "" and not is_totals_label(name):
                notes.append(_name(name, ""))
    if not body:
        raise InstanceError(source, [f"has no data below the headings in {grid.place(header.row)}. Add some rows."])
    _check_widths(header, body, required, source)
    if notes:
        caution(source, f"skipped rows that hold no numbers: {listed(notes)}.")
    sample = list(islice(body.values(), 20))
    unused = {column for column in range(width) if heading_cells[column] != ""} - set(header.columns.values())
    if ignored := [heading_cells[c] for c in sorted(unused) if any(looks_numeric(cells[c]) for cells in sample)]:
        caution(source, f"ignored the columns {listed(ignored, 10)}, which name no field.")

    rows, name_column = list(body), header.columns["name"]
    names = [_name(cells[name_column], grid.place(row, name_column)) for row, cells in body.items()]
    raw = {field: [cells[column] for cells in body.values()] for field, column in numeric.items()}
    values = read_numbers(raw, lambda field, i: grid.place(rows[i], numeric[field]), decimal, grid.delimiter)
    labels = [
        name or next(filter(is_totals_label, cells), None) for name, cells in zip(names, body.values(), strict=True)
    ]
    for i in reversed(totals_rows(labels, values, required)):
        if not is_totals_label(labels[i]) or all(isinstance(values[field][i], int | float) for field in required):
            caution(source, f"skipped {grid.place(rows[i])}, which adds up the other rows.")
        del names[i], rows[i]
        for column in values.values():
            del column[i]
    if suspects := [name for name in dict.fromkeys(names) if is_totals_label(name)]:
        caution(source, f"read {listed(suspects)} as a product, because its numbers are not the others' totals.")
    if not rows:
        raise InstanceError(source, ["holds only a row of totals. Add some rows."])
    return Table(names, values, rows)


def _may_be_number(cell: object) -> bool:
    return isinstance(cell, Unreadable) or looks_numeric(cell)


def _name(cell: Any, place: str) -> str | Unreadable | None:
    if isinstance(cell, Unreadable):
        return Unreadable(f"{place} {cell.reason}")
    if isinstance(cell, str):
        guarded = _GUARDED.fullmatch(cell)
        return (guarded[1] or guarded[2] if guarded else cell) or None
    return cell.text if isinstance(cell, Numeral) else repr(cell).removesuffix(".0")


def _check_widths(header: Header, body: dict[int, list[Any]], required: Collection[str], source: str) -> None:
    """An unquoted delimiter shifts every later cell of its row into the wrong column."""
    grid, width, last = header.grid, len(header.grid.rows[header.row]), max(header.columns.values())
    ends_filled = any(header.columns[field] == width - 1 for field in required)
    uniform = len(set(map(len, body.values()))) == 1
    faults = []
    for row, cells in body.items() if grid.delimiter else ():
        if len(cells) > width:
            spilled = any(cells[width:])
            if any(map(looks_numeric, cells[last + 1 :])) if spilled else not (uniform or ends_filled):
                faults.append(
                    f"row {row} has {len(cells)} cells for {width} headings, up to {grid.place(row, len(cells) - 1)}. "
                    f"Put quotes around any name or number that contains {shown(grid.delimiter)}."
                )
    if faults:
        raise InstanceError(source, faults)
