"""Word users' values, names and figures for messages and reports."""

import difflib
import re
import warnings
from collections.abc import Iterable, Sequence

from .errors import InputWarning

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def caution(source: object, text: str) -> None:
    warnings.warn(printable(f"{source}: {text}"), InputWarning, stacklevel=2)


def printable(text: str) -> str:
    """The text with control characters spelt out, so that it cannot steer a terminal."""
    return _CONTROL.sub(lambda found: found.group().encode("unicode_escape").decode(), text)


def shown(value: object) -> str:
    """A user's value, short enough for a message."""
    text = f"{value:.12g}" if isinstance(value, float) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def listed(values: Sequence[object], most: int = 5) -> str:
    text = ", ".join(map(shown, values[:most]))
    return text if len(values) <= most else f"{text} and {len(values) - most:,} more"


def suggestion(word: object, known: Iterable[str]) -> str:
    """The remedy for a name that is not among the known ones."""
    known = list(known)
    by_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(str(word).lower(), by_case, n=1)
    choices = ", ".join(known[:20]) + (", ..." if len(known) > 20 else ".")
    return f"Did you mean '{by_case[close[0]]}'?" if close else f"Use one of: {choices}"


def number(value: float | None) -> str:
    if value is None:
        return "-"
    if value != 0 and not 0.1 <= abs(value) < 1e12:
        return f"{value:.3g}"
    return f"{value:,.2f}"


def label(name: str) -> str:
    return name.replace("_", " ").capitalize()
