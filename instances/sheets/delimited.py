"""Split CSV and TSV text into cells."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from stackelberg.instances.errors import InstanceError

from .grid import Grid, check_size

_DELIMITERS = ",;\t|"
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_HEAD, _BLOCK, _MOST_SHARED = 100_000, 1_000_000, 200_000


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
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    rows: dict[int, list[str]] = {}
    line, shared = 1, dict[str, str]()
    try:
        for number, cells in enumerate(reader, start=1):
            if reader.line_num > line and _swallows_rows(cells, delimiter):
                raise csv.Error
            line = reader.line_num + 1
            if any(stripped := [cell.strip() for cell in cells]) and not (declared and number == 1):
                # Equal cells share one object, which keeps a long table small.
                stripped[:] = map(shared.setdefault, stripped, stripped)
                rows[number] = stripped
                shared = shared if len(shared) < _MOST_SHARED else {}
                check_size(source, len(rows), 0)
    except csv.Error:
        fault = f"line {line} opens a quotation mark that is not closed, or has a very long cell. Mend that line."
        raise InstanceError(source, [fault]) from None
    return Grid(rows, delimiter=delimiter)


def _lines(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        yield from (line + "\n" for line in text[start:end].removesuffix("\n").split("\n"))
        start = end


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """A note may run over several lines, but not over lines that are rows of numbers."""
    lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(sum(part.strip()[-1:].isdigit() for part in line.split(delimiter)) >= 3 for line in lines)
