"""Read a sales history: one row for each product and period."""

import math
import os
import unicodedata
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.base.messages import caution, listed, shown

from .errors import InstanceError
from .readers import Dialect, locate, read_content
from .sheets.headings import NAME_ALIASES, Headings
from .sheets.table import find_header, read_table
from .validation import Unreadable

REQUIRED = ("retail_price", "advertising_spend", "units")
_HEADINGS = Headings(
    {
        "name": NAME_ALIASES,
        "retail_price": ["price", "p"],
        "advertising_spend": ["ad spend", "spend", "S"],
        "units": ["units sold", "quantity", "qty"],
        "period_length": [],
    }
)


@dataclass(frozen=True)
class Sales:
    """One product's periods. An empty cell is NaN, and a period's length is 1 unless the file gives it."""

    retail_price: Array
    advertising_spend: Array
    units: Array
    period_length: Array


def read_history(path: str | os.PathLike[str], dialect: Dialect) -> dict[str, Sales]:
    source = str(path)
    grids = read_content(locate(path), dialect, _HEADINGS)
    if isinstance(grids, str):
        raise InstanceError(source, [f"a history is a CSV, TSV or XLSX table of name, {', '.join(REQUIRED)}."])
    header = find_header(dialect.chosen(grids, source), _HEADINGS, REQUIRED, source)
    table = read_table(header, REQUIRED, source, dialect.mark)

    faults, rows_of, spellings = [], defaultdict(list), dict[str, str]()
    for i, (row, name) in enumerate(zip(table.rows, table.names, strict=True)):
        if not isinstance(name, str):
            missing = f"{header.grid.place(row, header.columns['name'])} is empty. Name the product in every row."
            faults.append(f"name: {name.reason if name else missing}")
            continue
        rows_of[spellings.setdefault(as_it_looks(name), name)].append(i)
        for field, column in table.values.items():
            if isinstance(column[i], Unreadable):
                faults.append(f"product {shown(name)}: {field}: {column[i].reason}")
            elif rule := _broken_rule(field, column[i], table.values["units"][i]):
                place = header.grid.place(row, header.columns[field])
                found = "empty" if column[i] is None else shown(column[i])
                faults.append(f"product {shown(name)}: {field} in {place} is {found}. {rule}")
    if faults:
        raise InstanceError(source, faults)
    cases = Counter(name.casefold() for name in spellings)
    if alike := [name for name in spellings if cases[name.casefold()] > 1]:
        caution(source, f"{listed(alike)} differ only in capitals, and were taken as different products.")
    columns = {"period_length": np.ones(len(table.rows))} | {f: np.array(c, float) for f, c in table.values.items()}
    return {name: Sales(**{field: column[rows] for field, column in columns.items()}) for name, rows in rows_of.items()}


def as_it_looks(name: str) -> str:
    """Names that differ only in their kind of space, or in how accents are stored, are one name."""
    return " ".join(unicodedata.normalize("NFC", name).split())


def _broken_rule(field: str, value: float | None, units: Any) -> str | None:
    if value is None:
        return "Give every period's length." if field == "period_length" else None
    if not 0 <= value < math.inf:
        return "It must be finite and not negative. Net any returns or credits against their own period."
    if value == 0 and (field == "period_length" or (field == "retail_price" and units)):
        return "It must be above 0. Mend or remove the row."
    return None
