"""Split CSV and TSV text into cells."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from contextlib import suppress

from stackelberg.instances.errors import InstanceError

from .grid import Grid, check_size

_DELIMITERS = ",;\t|"
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_HEAD = 100_000


def read_delimited(text: str, source: str, headings_in: Callable[[Sequence[str]], int]) -> Grid:
    """The delimiter is the one that reveals the most headings. Title rows and decimal commas mislead a sniffer."""

    def revealed(delimiter: str) -> int:
        with suppress(csv.Error):
            rows = csv.reader(text[:_HEAD].split("\n")[:200], delimiter=delimiter, skipinitialspace=True)
            return max(map(headings_in, rows))
        return 0

    declared = _DECLARED.match(text)
    delimiter = declared[1] if declared and declared[1] in _DELIMITERS else max(_DELIMITERS, key=revealed)
    check_size(source, text.count("\n") // 2, text.count(delimiter))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: dict[int, list[str]] = {}
    line = 1
    try:
        for number, cells in enumerate(reader, start=1):
            if reader.line_num > line and _swallows_rows(cells, delimiter):
                raise csv.Error
            line = reader.line_num + 1
            if any(stripped := [cell.strip() for cell in cells]) and not (declared and number == 1):
                rows[number] = stripped
                check_size(source, len(rows), 0)
    except csv.Error:
        fault = f"line {line} opens a quotation mark that is not closed, or has a very long cell. Mend that line."
        raise InstanceError(source, [fault]) from None
    return Grid(rows, delimiter=delimiter)


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """A note may run over several lines, but not over lines that are rows of numbers."""
    lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(sum(part.strip()[-1:].isdigit() for part in line.split(delimiter)) >= 3 for line in lines)
