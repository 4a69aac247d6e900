"""Load an instance from a file or by the name of a shipped example."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stackelberg.base.messages import listed, shown, suggestion

from .documents import parse_document
from .errors import InstanceError
from .fields import CHANNEL_NAMES, CYCLE_NAMES, PRODUCT_FIELDS
from .instance import Instance
from .sheets.delimited import read_delimited
from .sheets.grid import Grid
from .sheets.header import Needs
from .sheets.headings import Headings
from .sheets.products import HEADINGS, read_products
from .sheets.workbook import read_workbook
from .text import decode, read_bytes
from .validation import checked_channel, split_document

EXAMPLES = Path(__file__).parent / "examples"
DECIMAL_MARKS = {"point": ".", "comma": ","}
_EXAMPLE_PREFIX = "example:"
_PRODUCTS = Needs(
    ("name", *(field.name for field in PRODUCT_FIELDS if field.required)), ("advertising_elasticity", *CYCLE_NAMES)
)
_ZIP = b"PK\x03\x04"
_JSON_START = re.compile(r"\s*[{\[]")


@dataclass(frozen=True)
class Dialect:
    """What a file may leave open: its code page, its decimal mark, and which sheet is meant."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, *DECIMAL_MARKS):
            raise InstanceError("options", [f"decimal is {shown(self.decimal)}. Use 'point' or 'comma'."])

    @property
    def mark(self) -> str | None:
        return DECIMAL_MARKS.get(self.decimal or "")

    def chosen(self, grids: list[Grid], source: str) -> list[Grid]:
        if self.sheet is None:
            return grids
        if named := [grid for grid in grids if grid.title.casefold() == self.sheet.casefold()]:
            return named
        titles = listed([grid.title for grid in grids if grid.title], 20) or "none"
        raise InstanceError(source, [f"has no sheet {shown(self.sheet)}. Its visible sheets: {titles}."])


def load(
    path: str | os.PathLike[str], *, encoding: str | None = None, decimal: str | None = None,
    sheet: str | None = None, **channel: float | None,
) -> Instance:  # fmt: skip
    """Read a JSON, TOML, CSV, TSV or XLSX instance, or a shipped one such as "example:coffee".

    `holding_rate`, `production_budget`, `advertising_budget`, `markup` and `market_size` override the file's values.
    `encoding`, `decimal` ("point" or "comma") and `sheet` are needed only where an error asks for them.
    """
    overrides, faults = checked_overrides(channel), list[str]()
    columns, places = read_columns(path, Dialect(encoding, decimal, sheet), _PRODUCTS, faults)
    return Instance(columns | overrides, str(path), faults, places)


def checked_overrides(channel: dict[str, float | None]) -> dict[str, float]:
    faults = [f"unknown option {shown(k)}. {suggestion(k, CHANNEL_NAMES)}" for k in channel if k not in CHANNEL_NAMES]
    checked_channel(channel, faults)
    if faults:
        raise InstanceError("options", faults)
    return {name: value for name, value in channel.items() if value is not None}


def read_columns(
    path: str | os.PathLike[str], dialect: Dialect, needs: Needs, faults: list[str]
) -> tuple[dict[str, Any], list[str] | None]:
    """A file's values, not yet validated, and where each product stands if the file is a table."""
    file, source = locate(path), str(path)
    content = read_content(file, dialect, HEADINGS)
    if not isinstance(content, str):
        return read_products(content, dialect.chosen(content, source), needs, source, dialect.mark, faults)
    columns = split_document(parse_document(content, file, faults), faults)
    if columns is None:
        raise InstanceError(source, faults)
    return columns, None


def read_content(file: Path, dialect: Dialect, headings: Headings) -> str | list[Grid]:
    """The text of a JSON or TOML file, or the sheets of any other. Extensions are often wrong, so content counts."""
    data = read_bytes(file)
    if data.startswith(_ZIP):
        return read_workbook(data, str(file))
    text = decode(data, str(file), dialect.encoding)
    suffix = file.suffix.lower()
    if suffix in (".json", ".toml") or (suffix not in (".csv", ".tsv") and _JSON_START.match(text)):
        return text
    return [read_delimited(text, str(file), headings.count)]


def locate(path: str | os.PathLike[str]) -> Path:
    name = os.fspath(path)
    if not name.startswith(_EXAMPLE_PREFIX):
        return Path(name)
    examples = {_EXAMPLE_PREFIX + file.stem: file for file in sorted(EXAMPLES.iterdir())}
    if name not in examples:
        raise InstanceError(name, [f"no such example. Use one of: {', '.join(examples)}."])
    return examples[name]
