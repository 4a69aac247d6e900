"""The cells of a sheet, whichever kind of file they came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from typing import Any, NamedTuple

from stackelberg.base.messages import shown
from stackelberg.instances.errors import InstanceError
from stackelberg.instances.validation import Unreadable

MOST_ROWS = 2**20
MOST_CELLS = 30_000_000
RECALCULATE = "Open the workbook in a spreadsheet program, recalculate it and save it."
UNSAVED = Unreadable(f"is a formula with no saved value. {RECALCULATE}")
_ROWS_NAMED = 5


@dataclass(frozen=True)
class Numeral:
    """A workbook's number whose format pads it, as 7 is shown as 007."""

    value: float
    text: str


@dataclass(frozen=True)
class Dated(Unreadable):
    """A date, which serves as a period, and is a fault where a number or a name should be."""

    value: date | time | timedelta

    @classmethod
    def of(cls, value: date | time | timedelta) -> "Dated":
        return cls(f"was turned into the date or time {value}. Change the cell's format and type it again.", value)


class Merge(NamedTuple):
    """Rows count from 1 and include both ends. `left` is the first column, from 0."""

    top: int
    bottom: int
    left: int


@dataclass(frozen=True)
class Grid:
    """The rows that hold something, by their number from 1. An empty cell is "".

    A workbook's sheet has a `title`, and a text file has a `delimiter`.
    """

    rows: dict[int, list[Any]]
    title: str = ""
    delimiter: str = ""
    merges: list[Merge] = field(default_factory=list)

    @property
    def is_reshaped(self) -> bool:
        """Whether its rows were made from the sheet's columns."""
        return False

    def place(self, row: int, column: int | None = None) -> str:
        return self._on_sheet(f"row {row}" if column is None else f"cell {column_letters(column)}{row}")

    def places(self, rows: Sequence[int]) -> str:
        """The first few of these rows."""
        labels = ", ".join(map(self._label, rows[:_ROWS_NAMED]))
        more = f" and {len(rows) - _ROWS_NAMED:,} more" * (len(rows) > _ROWS_NAMED)
        return self._on_sheet(f"{self._noun()}{'s' * (len(rows) > 1)} {labels}{more}")

    def merge(self, merge: Merge) -> None:
        """Cells merged downwards hold their value in every row that has anything else."""
        self.merges.append(merge)
        if merge.bottom > merge.top and merge.left < len(first := self.rows.get(merge.top, [])):
            for row in range(merge.top + 1, min(merge.bottom, next(reversed(self.rows))) + 1):
                if cells := self.rows.get(row):
                    cells += [""] * (merge.left + 1 - len(cells))
                    cells[merge.left] = first[merge.left]

    def _noun(self) -> str:
        return "row"

    def _label(self, row: int) -> str:
        return str(row)

    def _on_sheet(self, where: str) -> str:
        return f"{where} of sheet {shown(self.title)}" if self.title else where


def error_value(text: str) -> Unreadable:
    return Unreadable(f"holds the error {text}. Mend its formula.")


def text_of(cell: Any) -> str:
    """A cell as a label, such as a store's number or a period's date."""
    if isinstance(cell, Dated):
        return str(cell.value).removesuffix(" 00:00:00")
    if isinstance(cell, Unreadable):
        return ""
    return cell if isinstance(cell, str) else cell.text if isinstance(cell, Numeral) else repr(cell).removesuffix(".0")


def column_letters(column: int) -> str:
    return (column_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def check_size(source: str, rows: int, cells: int) -> None:
    if rows > MOST_ROWS or cells > MOST_CELLS:
        raise InstanceError(source, [f"is over the limit of {MOST_ROWS:,} rows or {MOST_CELLS:,} cells. Split it."])
