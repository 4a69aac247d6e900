"""Read the cells of an ODS workbook, with its merged cells and error values."""

from collections.abc import Iterator
from datetime import datetime
from typing import IO, Any
from xml.etree.ElementTree import Element, iterparse

from .grid import UNSAVED, Dated, Grid, Merge, Numeral, check_size, error_value

_OFFICE, _STYLE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}" for part in ("office", "style", "table", "text")
)
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"


def read_open_document(content: IO[bytes], source: str) -> list[Grid]:
    """The visible sheets."""
    grids, hidden = [], set()
    rows, merges, number, size = dict[int, list[Any]](), list[Merge](), 1, 0
    for _, element in iterparse(content):
        if element.tag == f"{_STYLE}style" and any(part.get(f"{_TABLE}display") == "false" for part in element):
            hidden.add(element.get(f"{_STYLE}name"))
        elif element.tag == f"{_TABLE}table-row":
            cells, repeats = _cells(element, number, merges, source), _count(element, "number-rows-repeated")
            if cells:
                check_size(source, number + repeats - 1, size := size + repeats * len(cells))
                rows |= {row: list(cells) for row in range(number, number + repeats)}
            number += repeats
            element.clear()
        elif element.tag == f"{_TABLE}table":
            if element.get(f"{_TABLE}style-name") not in hidden:
                grids.append(grid := Grid(rows, title=element.get(f"{_TABLE}name", "")))
                for merge in merges:
                    grid.merge(merge)
            rows, merges, number = {}, [], 1
            element.clear()
    return grids


def _count(element: Element, name: str) -> int:
    return int(element.get(_TABLE + name, 1))


def _cells(row: Element, number: int, merges: list[Merge], source: str) -> list[Any]:
    """Up to the last that holds something: empty ones repeat to the edge of the sheet."""
    cells, column = list[Any](), 0
    for cell in row:
        repeats = _count(cell, "number-columns-repeated")
        if cell.tag == f"{_TABLE}table-cell" and (value := _value(cell)) != "":
            check_size(source, 0, column + repeats)
            cells += [""] * (column - len(cells)) + [value] * repeats
            if (height := _count(cell, "number-rows-spanned")) > 1:
                merges += [Merge(number, number + height - 1, c) for c in range(column, len(cells))]
        column += repeats
    return cells


def _value(cell: Element) -> Any:
    kind = cell.get(f"{_OFFICE}value-type")
    text = "\n".join("".join(_words(paragraph)) for paragraph in cell.findall(f"{_TEXT}p")).strip()
    if cell.get(f"{_CALC}value-type") == "error":
        return error_value(text)
    if kind in ("float", "percentage", "currency"):
        value = float(cell.attrib[f"{_OFFICE}value"])
        padded = len(text) > 1 and text.isdigit() and text.startswith("0") and value.is_integer()
        return Numeral(value, text) if padded else value
    if kind == "date":
        return Dated.of(datetime.fromisoformat(cell.attrib[f"{_OFFICE}date-value"]))
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value", text).capitalize()
    if kind is None and not len(cell) and cell.get(f"{_TABLE}formula"):
        return UNSAVED
    return text or cell.get(f"{_OFFICE}string-value", "").strip()


def _words(element: Element) -> Iterator[str]:
    yield element.text or ""
    for part in element:
        if part.tag == f"{_TEXT}s":
            yield " " * min(int(part.get(f"{_TEXT}c", 1)), 1000)
        else:
            yield from {f"{_TEXT}tab": "\t", f"{_TEXT}line-break": "\n"}.get(part.tag) or _words(part)
        yield part.tail or ""
