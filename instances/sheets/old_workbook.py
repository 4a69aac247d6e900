"""Read the cells of an XLS workbook."""

import io
from typing import Any

import xlrd

from stackelberg.instances.errors import InstanceError

from .grid import Grid, Merge, error_value
from .workbook import cell_of


def read_old_workbook(data: bytes, source: str) -> list[Grid]:
    """The visible sheets."""
    try:
        book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())
        return [_grid(book, sheet) for sheet in book.sheets() if not sheet.visibility]
    except Exception:  # A damaged workbook fails in each of xlrd's layers in its own way.
        fault = "is a damaged or password-protected workbook. Save it as a plain .xlsx."
        raise InstanceError(source, [fault]) from None


def _grid(book: Any, sheet: Any) -> Grid:
    rows = ([_value(book, cell) for cell in row] for row in sheet.get_rows())
    grid = Grid({i: cells for i, cells in enumerate(rows, start=1) if any(c != "" for c in cells)}, title=sheet.name)
    for top, bottom, left, _ in sheet.merged_cells:
        grid.merge(Merge(top + 1, bottom, left))
    return grid


def _value(book: Any, cell: Any) -> Any:
    value = cell.value
    match cell.ctype:
        case xlrd.XL_CELL_ERROR:
            return error_value(xlrd.error_text_from_code.get(value, "#N/A"))
        case xlrd.XL_CELL_DATE:
            value = xlrd.xldate_as_datetime(value, book.datemode)
        case xlrd.XL_CELL_BOOLEAN:
            value = bool(value)
        case xlrd.XL_CELL_NUMBER if value.is_integer():
            number_format = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            return cell_of(int(value), number_format and number_format.format_str)
    return cell_of(value, None)
