"""Read the cells of an XLSX workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, time, timedelta
from typing import Any

import openpyxl

from stackelberg.base.messages import caution
from stackelberg.instances.errors import InstanceError
from stackelberg.instances.text import MOST_BYTES
from stackelberg.instances.validation import Unreadable

from .grid import MOST_ROWS, Grid, Numeral, check_size

_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_PADDED = re.compile("00+")
# Programs that write formulas without calculating them store 0 for each, and set this flag.
_STALE = re.compile(rb"""(fullCalcOnLoad=["'](1|true)|calcCompleted=["'](0|false))""")
_RECALCULATE = "Open the workbook in a spreadsheet program, recalculate it and save it."
_UNSAVED = Unreadable(f"is a formula with no saved value. {_RECALCULATE}")
_UNCALCULATED = Unreadable(f"is a formula that was never calculated, and holds 0 in place of its value. {_RECALCULATE}")


def read_workbook(data: bytes, source: str) -> list[Grid]:
    """The visible sheets."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings(action="ignore"):
            if sum(part.file_size for part in archive.infolist()) > MOST_BYTES:
                raise InstanceError(source, [f"unpacks to over the limit of {MOST_BYTES // 2**20} MB. Split it."])
            sheets = (name for name in archive.namelist() if "worksheets/" in name)
            has_formulas = any(_FORMULA.search(archive.read(name)) for name in sheets)
            stale = any(_STALE.search(archive.read(name)) for name in archive.namelist() if "workbook" in name)
            values = _sheets(data, calculated=True)
            formulas = _sheets(data, calculated=False) if has_formulas else [None] * len(values)
            read = [_grid(sheet, twin, stale, source) for sheet, twin in zip(values, formulas, strict=True)]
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
            caution(source, f"every formula gives 0, from {first} on. If that is wrong: {_RECALCULATE}")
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
                    values[column] = _UNSAVED
                elif stale and saved == 0:
                    values[column] = _UNCALCULATED
        if any(value != "" for value in values):
            grid.rows[number] = values
    return grid, results


def _value(cell: Any) -> Any:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e":
        return Unreadable(f"holds the error {value}. Mend its formula.")
    if isinstance(value, str | bool):
        return str(value).strip()
    if isinstance(value, date | time | timedelta):
        return Unreadable(f"was turned into the date or time {value}. Change the cell's format and type it again.")
    if isinstance(value, int) and _PADDED.fullmatch(cell.number_format or ""):
        return Numeral(value, f"{value:0{len(cell.number_format)}d}")
    return value
