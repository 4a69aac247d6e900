"""Write sheets as CSV or XLSX. Text never becomes a formula."""

import csv
import re
from collections.abc import Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font

from stackelberg.base.errors import UsageError
from stackelberg.base.messages import printable
from stackelberg.instances.sheets.grid import MOST_ROWS, column_letters

from .records import Sheet

_FORMULA = re.compile(r"\s*[-=+@]")
_NOT_XML = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


def write_csv(sheet: Sheet, path: Path) -> None:
    def guarded(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        return printable("'" + value if _FORMULA.match(value) else value)

    # Without a byte-order mark, Excel reads UTF-8 as a Windows code page. Where it splits at semicolons,
    # quotes keep the rest of a name from starting a cell of its own.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        plain, quoted = csv.writer(file), csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        for row in chain([sheet.columns], sheet.rows):
            splits = any(isinstance(value, str) and ";" in value for value in row)
            (quoted if splits else plain).writerow(map(guarded, row))


def write_xlsx(sheets: Sequence[Sheet], path: Path) -> None:
    def cell(page: Any, value: Any, bold: bool = False) -> Any:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(page, _NOT_XML.sub(lambda found: ascii(found.group())[1:-1], value))
        text.data_type, text.number_format = "s", "@" if len(value) < 255 else "General"
        text.quotePrefix = bool(_FORMULA.match(value))
        if bold:
            text.font = Font(bold=True)
        return text

    book = Workbook(write_only=True)
    for sheet in sheets:
        page, rows = book.create_sheet(sheet.title), iter(sheet.rows)
        head = list(islice(rows, 50))
        for i, column in enumerate(zip(sheet.columns, *head, strict=True)):
            widest = max(len(value) if isinstance(value, str) else 12 for value in column)
            page.column_dimensions[column_letters(i)].width = min(widest, 90) + 2
        page.freeze_panes = "A2"
        page.append([cell(page, heading, bold=True) for heading in sheet.columns])
        for row in islice(chain(head, rows), MOST_ROWS - 1):
            page.append([cell(page, value) for value in row])
        if next(rows, None) is not None:
            book.save(path)  # Only saving frees the workbook's temporary files.
            raise UsageError(f"A sheet holds {MOST_ROWS:,} rows, and this output needs more. Save it as CSV or JSON.")
    book.save(path)
