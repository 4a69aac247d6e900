"""Read numbers as people write them. The file's other cells settle whether 1,234 is one or a thousand."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from stackelberg.base.messages import shown
from stackelberg.instances.validation import Unreadable

from .grid import Numeral

_CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[¢-¥₠-₿]|EUR|USD|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR|RUB|TRY"
    r"|kr\.?|zł|Kč|Ft|Fr\.|Rs\.?|руб\.?)"
)
_DRESSED = re.compile(
    rf"(?P<sign>[-+]?)\s*(?P<before>{_CURRENCY})?\s*(?P<inner>-?)\s*(?P<digits>[\d.,][\d.,'’\s]*?)"
    rf"(?P<power>[eE][-+]?\d+)?(?P<trailing>-?)\s*(?:(?P<after>{_CURRENCY})|(?P<percent>%))?"
)
_PLAIN = re.compile(r"-?(?:\d+|0[.,]\d+|\d+[.,](?:\d{1,2}|\d{4,}))", re.ASCII)
_ACCOUNTING_ZERO = re.compile(rf"{_CURRENCY}\s*-|-\s*{_CURRENCY}")
_TO_ASCII = {ord("−"): ord("-")} | {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
_LONGEST = 400
_ABSENT = {"", "-", "–", "—", "n/a", "na", "none", "null", "no limit", "unlimited"}
_FORMS = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{group}'’\s])(?:\d\d\2)*\d{{3}}(?:\2\d{{3}})*)(?:[{mark}](\d*))?")
    for mark, group in ((".", ","), (",", "."))
}


class Reading(NamedTuple):
    """A cell's value under each decimal mark that can explain it."""

    values: dict[str, float]
    currency: str | None = None
    grouped: bool = False


def is_absent(cell: object) -> bool:
    return isinstance(cell, str) and cell.casefold() in _ABSENT


def looks_numeric(cell: object) -> bool:
    return bool(reading(cell).values)


def currency_in(heading: str, cell: object) -> str:
    """The currency that a price or its heading names, if any."""
    named = re.search(rf"(?<![A-Za-z]){_CURRENCY}(?![A-Za-z])", heading)
    found = reading(cell).currency or (named[0] if named else "")
    return {"EUR": "€", "GBP": "£", "USD": "$"}.get(found, found)


def reading(cell: object) -> Reading:
    if isinstance(cell, int | float | Numeral):
        return Reading(dict.fromkeys(".,", cell.value if isinstance(cell, Numeral) else cell))
    if not isinstance(cell, str) or len(cell) > _LONGEST:
        return Reading({})
    if _PLAIN.fullmatch(cell):
        return Reading(dict.fromkeys(_mark_of(cell) or ".,", float(cell.replace(",", "."))))
    text = cell.removeprefix("'").translate(_TO_ASCII)
    if _ACCOUNTING_ZERO.fullmatch(text):
        return Reading(dict.fromkeys(".,", 0.0))
    if text.endswith(")") and "(" in text:
        text = "-" + text[:-1].replace("(", "", 1)
    if not (parts := _DRESSED.fullmatch(text)) or not any(map(str.isdigit, parts["digits"])):
        return Reading({})
    sign = "-" if "-" in (parts["sign"], parts["inner"], parts["trailing"]) else ""
    power = int((parts["power"] or "e0")[1:]) - 2 * bool(parts["percent"])
    values, grouped = {}, False
    for mark, form in _FORMS.items():
        if (match := form.fullmatch(parts["digits"].strip())) and not (match[2] and parts["power"]):
            values[mark] = float(f"{sign}0{''.join(filter(str.isdigit, match[1]))}.{match[3] or 0}e{power}")
            grouped |= match[2] in (".", ",")
    return Reading(values, parts["before"] or parts["after"], grouped)


def read_numbers(
    columns: Mapping[str, Sequence[Any]], place: Callable[[str, int], str], decimal: str | None, delimiter: str
) -> dict[str, list[float | Unreadable | None]]:
    """Each cell as a number, None where it is empty, or the reason why it is neither."""
    values: dict[str, dict[Any, Any]] = {name: dict.fromkeys(cells) for name, cells in columns.items()}
    readings, marks = {name: dict[Any, Reading]() for name in columns}, set[str]()
    for name, distinct in values.items():
        for cell in distinct:
            # Most cells can mean one thing only. A million readings of them would take gigabytes.
            if isinstance(cell, int | float):
                distinct[cell] = cell
            elif isinstance(cell, str) and len(cell) <= _LONGEST and _PLAIN.fullmatch(cell):
                distinct[cell] = float(cell.replace(",", "."))
                marks.update(_mark_of(cell))
            else:
                readings[name][cell] = reading(cell)
    everything = [one for column in readings.values() for one in column.values()]
    telling = [one for one in everything if len(one.values) == 1]
    marks = marks | {mark for one in telling for mark in one.values} or ({"."} if delimiter == "," else set())
    mark = decimal or (marks.pop() if len(marks) == 1 else None)
    groups_thousands = bool(decimal) or any(one.grouped for one in telling)
    currency = next((one.currency for one in everything if one.currency), None)

    numbers = {}
    for name, cells in columns.items():
        settled, open_ = values.pop(name), readings[name]
        if open_:
            known = [v for one in open_.values() if len(vs := set(one.values.values())) == 1 for v in vs]
            sizes = [abs(v) for v in (*known, *settled.values()) if v]
            typical = float(np.median(sizes)) if sizes else 1.0 if "elasticity" in name else None
            typical = None if groups_thousands else typical
            settled.update((cell, _settle(cell, one, mark, typical, currency)) for cell, one in open_.items())
        numbers[name] = [
            Unreadable(f"{place(name, i)} {value.reason}") if isinstance(value, Unreadable) else value
            for i, value in enumerate(map(settled.__getitem__, cells))
        ]
    return numbers


def _mark_of(plain: str) -> str:
    return "." if "." in plain else "," if "," in plain else ""


def _settle(
    cell: object, one: Reading, mark: str | None, typical: float | None, currency: str | None
) -> float | Unreadable | None:
    """`typical` is the column's usual size, where nothing shows that the file groups thousands."""
    if isinstance(cell, Unreadable):
        return cell
    if not one.values:
        return None if is_absent(cell) else Unreadable(f"is the text {shown(cell)}. Write a number.")
    if one.currency not in (None, currency):
        return Unreadable(f"is in {one.currency}, and other cells are in {currency}. Use one currency.")
    if len(choices := sorted(set(one.values.values()), key=abs)) == 1:
        return choices[0]
    small, large = choices
    if mark and (one.values[mark] == small or typical is None or typical > math.sqrt(small * large)):
        return one.values[mark]
    return Unreadable(
        f"is {shown(cell)}, which may mean {small:g} or {large:g}. "
        "Name the decimal mark with --decimal point or --decimal comma."
    )
