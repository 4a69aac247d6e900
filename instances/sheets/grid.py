"""The cells of a sheet, whichever kind of file they came from."""

from dataclasses import dataclass
from typing import Any

from stackelberg.base.messages import shown
from stackelberg.instances.errors import InstanceError

MOST_ROWS = 2**20
MOST_CELLS = 30_000_000


@dataclass(frozen=True)
class Numeral:
    """A workbook's number whose format pads it, as 7 is shown as 007."""

    value: float
    text: str


@dataclass(frozen=True)
class Grid:
    """The rows that hold something, by their number from 1. An empty cell is "".

    A workbook's sheet has a `title`, and a text file has a `delimiter`.
    """

    rows: dict[int, list[Any]]
    title: str = ""
    delimiter: str = ""

    def place(self, row: int, column: int | None = None) -> str:
        where = f"row {row}" if column is None else f"cell {column_letters(column)}{row}"
        return f"{where} of sheet {shown(self.title)}" if self.title else where


def column_letters(column: int) -> str:
    return (column_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def check_size(source: str, rows: int, cells: int) -> None:
    if rows > MOST_ROWS or cells > MOST_CELLS:
        raise InstanceError(source, [f"is over the limit of {MOST_ROWS:,} rows or {MOST_CELLS:,} cells. Split it."])
