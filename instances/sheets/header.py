"""Find a table's row of headings among a file's sheets, and the column of each field."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import islice

from stackelberg.base.messages import caution, listed, shown, suggestion
from stackelberg.instances.errors import InstanceError
from stackelberg.instances.fields import TODAY_NAMES

from .grid import Grid, column_letters
from .headings import Headings, scale_fault

DEEPEST_HEADER = 200


@dataclass(frozen=True)
class Needs:
    """The fields that a table must have, and those that a full one has as well."""

    required: tuple[str, ...]
    usual: tuple[str, ...] = ()


@dataclass(frozen=True)
class Header:
    """`columns` gives the position of each field that was found."""

    grid: Grid
    row: int
    columns: dict[str, int]


def likeliest_header(grid: Grid, headings: Headings) -> int:
    return max(islice(grid.rows, DEEPEST_HEADER), key=lambda row: headings.count(grid.rows[row]))


def find_header_row(grids: Sequence[Grid], headings: Headings, needs: Needs, source: str) -> tuple[Grid, int] | None:
    """The row with the most headings, on the sheet with the fullest table. Between equals nothing is guessed."""
    found = []
    for grid in filter(lambda grid: grid.rows, grids):
        row = likeliest_header(grid, headings)
        found.append((grid, row, set(map(headings.field, grid.rows[row])) - {None}))
    if not (most := max((len(fields) for *_, fields in found), default=0)):
        return None
    enough = [(grid, row) for grid, row, fields in found if fields >= {*needs.required}]
    full = [(grid, row) for grid, row, fields in found if fields >= {*needs.required, *needs.usual}]
    best = full or enough or [(grid, row) for grid, row, fields in found if len(fields) == most]
    best = [(grid, row) for grid, row in best if not grid.is_reshaped] or best
    if len(best) > 1 and most > 1:
        titles = listed([grid.title for grid, _ in best])
        raise InstanceError(source, [f"the sheets {titles} each hold such a table. Choose one with --sheet."])
    if others := [grid.title for grid, _ in enough if grid is not best[0][0]]:
        caution(source, f"read the sheet {shown(best[0][0].title)}, not {listed(others)}. Choose with --sheet.")
    return best[0]


def find_header(grids: Sequence[Grid], headings: Headings, needs: Needs, source: str) -> Header:
    found = find_header_row(grids, headings, needs, source)
    if found is None or headings.count(found[0].rows[found[1]]) < 2:
        wanted = ", ".join(needs.required)
        raise InstanceError(source, [f"has no row of headings. It needs {wanted}. See 'stackelberg template'."])
    grid, row = found
    cells, faults = grid.rows[row], []
    columns: dict[str, int] = {}
    for column in sorted(range(len(cells)), key=lambda column: headings.rank(cells[column])):
        field = headings.field(cells[column])
        if field in columns and (field != "name" or headings.rank(cells[column]) == 0):
            first = column_letters(columns[field])
            faults.append(f"{_heading(grid, row, column)} repeats {field} from column {first}. Keep one.")
        elif field and field not in columns:
            columns[field] = column
    faults += scale_faults(grid, row, columns.values())
    # Today's figures bear on no answer, so a slip in their heading is only warned of, as an unknown column.
    absent = [field for field in headings.fields if field not in columns and field not in TODAY_NAMES]
    slips = misspellings(grid, row, headings, absent)
    faults += slips.values()
    faults += [
        f"{grid.place(row)} has no column {field}. Add one, or rename the column that holds it."
        for field in needs.required
        if field not in columns and field not in slips
    ]
    if faults:
        raise InstanceError(source, faults)
    return Header(grid, row, columns)


def scale_faults(grid: Grid, row: int, columns: Collection[int]) -> list[str]:
    return [f"{_heading(grid, row, c)} {fault}" for c in columns if (fault := scale_fault(grid.rows[row][c]))]


def misspellings(grid: Grid, row: int, headings: Headings, absent: Collection[str]) -> dict[str, str]:
    """A fault for each absent field that an unknown heading resembles."""
    faults: dict[str, str] = {}
    for column, cell in enumerate(grid.rows[row]):
        if not headings.field(cell) and (field := headings.resembled(cell, [f for f in absent if f not in faults])):
            faults[field] = f"unknown heading {shown(cell)} in {grid.place(row, column)}. {suggestion(field, [field])}"
    return faults


def _heading(grid: Grid, row: int, column: int) -> str:
    return f"the heading {shown(grid.rows[row][column])} in {grid.place(row, column)}"
