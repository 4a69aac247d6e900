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
from .roles import SPEND, Layout, Named, Roles, flag
from .sheets.header import Header
from .sheets.table import Table, read_table
from .validation import Unreadable

# With fewer rows for each of its values, a column of text is more likely to hold dates or notes than names.
_ROWS_A_NAME = 4


@dataclass(frozen=True)
class Sales:
    """One product's periods. An empty spend is 0, and other empty cells are NaN. A period's length is 1 by default."""

    retail_price: Array
    advertising_spend: Array
    units: Array
    period_length: Array


@dataclass(frozen=True)
class History:
    """`columns` gives the headings that were read for each role."""

    products: dict[str, Sales]
    columns: dict[str, list[str]]


def read_history(path: str | os.PathLike[str], dialect: Dialect, named: Named | None = None) -> History:
    """A history with no column of names is one product, which is called after the file."""
    source, file, roles = str(path), locate(path), Roles(named)
    grids = read_content(file, dialect, roles)
    if isinstance(grids, str):
        raise InstanceError(source, ["a history is a CSV, TSV or XLSX table with retail_price and units."])
    layout = roles.layout(dialect.chosen(grids, source), source)
    fields = {f"{role}{i or ''}": column for role, found in layout.columns.items() for i, column in enumerate(found)}
    header = Header(layout.grid, layout.row, fields)
    table = read_table(header, ("retail_price", "revenue", SPEND, "units"), source, dialect.mark)

    rows_of = _rows_by_product(header, table, file.stem, source)
    _caution_of_pooling(layout, table, source)
    columns = _columns(table)
    return History(
        {name: Sales(**{field: column[rows] for field, column in columns.items()}) for name, rows in rows_of.items()},
        {role: [layout.heading(column) for column in found] for role, found in layout.columns.items()},
    )


def _rows_by_product(header: Header, table: Table, only_name: str, source: str) -> dict[str, list[int]]:
    faults, rows_of, spellings = [], defaultdict(list), dict[str, str]()
    for i, (row, name) in enumerate(zip(table.rows, table.names, strict=True)):
        name = name if "name" in header.columns else only_name
        if not isinstance(name, str):
            missing = f"{header.grid.place(row, header.columns['name'])} is empty. Name the product in every row."
            faults.append(f"name: {name.reason if name else missing}")
            continue
        rows_of[spellings.setdefault(as_it_looks(name), name)].append(i)
        for field, column in table.values.items():
            role = SPEND if field.startswith(SPEND) else field
            if isinstance(column[i], Unreadable):
                faults.append(f"product {shown(name)}: {role}: {column[i].reason}")
            elif rule := _broken_rule(role, column[i], table.values["units"][i]):
                place = header.grid.place(row, header.columns[field])
                found = "empty" if column[i] is None else shown(column[i])
                faults.append(f"product {shown(name)}: {role} in {place} is {found}. {rule}")
    if faults:
        raise InstanceError(source, faults)
    cases = Counter(name.casefold() for name in spellings)
    if alike := [name for name in spellings if cases[name.casefold()] > 1]:
        caution(source, f"{listed(alike)} differ only in capitals, and were taken as different products.")
    return rows_of


@np.errstate(divide="ignore", invalid="ignore")
def _columns(table: Table) -> dict[str, Array]:
    """The fields of `Sales`, for all rows."""
    read = {field: np.array(column, float) for field, column in table.values.items()}
    units, spends = read["units"], [column for field, column in read.items() if field.startswith(SPEND)]
    return {
        "retail_price": read["revenue"] / units if "revenue" in read else read["retail_price"],
        SPEND: np.nansum([np.zeros(len(units)), *spends], axis=0),
        "units": units,
        "period_length": read.get("period_length", np.ones(len(units))),
    }


def _caution_of_pooling(layout: Layout, table: Table, source: str) -> None:
    """One curve through several products or stores can be far from the curve of each."""

    def values_in(column: int) -> set[Any]:
        return {cells[column] for row in table.rows if column < len(cells := layout.grid.rows[row])} - {""}

    for column in layout.stores:
        if (stores := len(values_in(column))) > 1:
            caution(
                source,
                f"pooled the {stores:,} stores in {shown(layout.heading(column))}. That confuses dear stores with "
                "dear periods, and can put the price elasticity far off. Fit one store at a time.",
            )
    repeats = layout.periods and all(0 < len(values_in(c)) <= len(table.rows) / 2 for c in layout.periods)
    if layout.name_is_open and repeats and not layout.stores:
        caution(
            source,
            f"took all rows as one product, though {shown(layout.heading(layout.periods[0]))} repeats. "
            "If there are several, add --column name=HEADING.",
        )
    read = {column for found in (*layout.columns.values(), layout.stores, layout.periods) for column in found}
    for column in sorted(set(range(len(layout.grid.rows[layout.row]))) - read) if layout.name_is_open else ():
        values = values_in(column)
        worded = all(isinstance(value, str) and any(map(str.isalpha, value)) for value in values)
        if worded and 1 < len(values) <= len(table.rows) / _ROWS_A_NAME:
            caution(
                source,
                f"took all rows as one product. If {shown(layout.heading(column))} names the products, "
                f"add {flag('name', layout.heading(column))}.",
            )


def as_it_looks(name: str) -> str:
    """Names that differ only in their kind of space, or in how accents are stored, are one name."""
    return " ".join(unicodedata.normalize("NFC", name).split())


def _broken_rule(field: str, value: float | None, units: Any) -> str | None:
    if value is None:
        return "Give every period's length." if field == "period_length" else None
    if not 0 <= value < math.inf:
        return "It must be finite and not negative. Net any returns or credits against their own period."
    if value == 0 and (field == "period_length" or (field in ("retail_price", "revenue") and units)):
        return "It must be above 0. Mend or remove the row."
    return None
