"""Read the cells of a zipped workbook: XLSX here, and ODS through `open_document`."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, time, timedelta
from typing import Any

import openpyxl
from openpyxl.utils import range_boundaries

from stackelberg.base.messages import caution
from stackelberg.instances.errors import InstanceError
from stackelberg.instances.text import MOST_BYTES
from stackelberg.instances.validation import Unreadable

from .grid import MOST_ROWS, RECALCULATE, UNSAVED, Dated, Grid, Merge, Numeral, check_size, error_value
from .open_document import read_open_document

_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^>]*?ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_PADDED = re.compile("00+")
# Programs that write formulas without calculating them store 0 for each, and set this flag.
_STALE = re.compile(rb"""(fullCalcOnLoad=["'](1|true)|calcCompleted=["'](0|false))""")
_UNCALCULATED = Unreadable(f"is a formula that was never calculated, and holds 0 in place of its value. {RECALCULATE}")


def read_workbook(data: bytes, source: str) -> list[Grid]:
    """The visible sheets."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings(action="ignore"):
            if sum(part.file_size for part in archive.infolist()) > MOST_BYTES:
                raise InstanceError(source, [f"unpacks to over the limit of {MOST_BYTES // 2**20} MB. Split it."])
            if "content.xml" in archive.namelist():
                return read_open_document(archive.open("content.xml"), source)
            sheets = (name for name in archive.namelist() if "worksheets/" in name)
            has_formulas = any(_FORMULA.search(archive.read(name)) for name in sheets)
            stale = any(_STALE.search(archive.read(name)) for name in archive.namelist() if "workbook" in name)
            values = _sheets(data, calculated=True)
            formulas = _sheets(data, calculated=False) if has_formulas else [None] * len(values)
            read = [_grid(sheet, twin, stale, source) for sheet, twin in zip(values, formulas, strict=True)]
            for sheet, (grid, _) in zip(values, read, strict=True):
                # openpyxl's streaming reader passes over merged cells.
                for cells in _MERGED.findall(archive.read(sheet._worksheet_path)):
                    left, top, _, bottom = range_boundaries(cells.decode())
                    grid.merge(Merge(top, bottom, left - 1))
    except InstanceError:
        raise
    except Exception as error:  # A damaged workbook fails in the zip, XML or openpyxl layer, each in its own way.
        raise InstanceError(
            source, [f"is not a readable workbook ({error}). Save it again as .xlsx or .csv."]
        ) from None
    for grid, results in read:
        # A program that saves such a workbook again may drop the flag and keep the zeros.
        if not stale and set(results.values()) == {0}:
            first = grid.place(*next(iter(results)))
            caution(source, f"every formula gives 0, from {first} on. If that is wrong: {RECALCULATE}")
    return [grid for grid, _ in read]


def _sheets(data: bytes, calculated: bool) -> list[Any]:
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=calculated, keep_links=False)
    return [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]


def _rows(sheet: Any) -> Iterator[Any]:
    # Some programs declare a range that is smaller than what they wrote.
    sheet.reset_dimensions()
    return iter(sheet.rows)


def _grid(sheet: Any, formulas: Any, stale: bool, source: str) -> tuple[Grid, dict[tuple[int, int], Any]]:
    """With the saved value of each formula, by its row and column."""
    grid, cells, results = Grid({}, title=sheet.title), 0, {}
    twins = None if formulas is None else _rows(formulas)
    for number, row in enumerate(_rows(sheet), start=1):
        cells += len(row)
        check_size(source, number if number > MOST_ROWS else 0, cells)
        values = [_value(cell) for cell in row]
        for column, twin in enumerate(next(twins) if twins else ()):
            if twin.data_type == "f":
                results[number, column] = saved = row[column].value
                if saved is None and row[column].data_type == "n":
                    values[column] = UNSAVED
                elif stale and saved == 0:
                    values[column] = _UNCALCULATED
        if any(value != "" for value in values):
            grid.rows[number] = values
    return grid, results


def _value(cell: Any) -> Any:
    return error_value(cell.value) if cell.data_type == "e" else cell_of(cell.value, cell.number_format)


def cell_of(value: Any, number_format: str | None) -> Any:
    if value is None:
        return ""
    if isinstance(value, str | bool):
        return str(value).strip()
    if isinstance(value, date | time | timedelta):
        return Dated.of(value)
    if isinstance(value, int) and number_format and _PADDED.fullmatch(number_format):
        return Numeral(value, f"{value:0{len(number_format)}d}")
    return value
