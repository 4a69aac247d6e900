"""Errors in users' data, and the helpers that word them."""

import difflib
import re
import warnings
from collections.abc import Iterable, Sequence

MOST_FAULTS_SHOWN = 100
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


class StackelbergError(Exception):
    """A mistake that the user can mend. The message says how."""


class InputWarning(UserWarning):
    """Something in a file was skipped, or was read in the likeliest of several ways."""


class InstanceError(StackelbergError, ValueError):
    """Everything that is wrong with one file or instance."""

    def __init__(self, source: str, faults: Sequence[str]) -> None:
        super().__init__(source, faults)
        self.source = source
        self.faults = list(faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return printable(f"{self.source}: {self.faults[0]}")
        lines = [f"{self.source} has {len(self.faults):,} faults:"]
        lines += [f"  - {fault}" for fault in self.faults[:MOST_FAULTS_SHOWN]]
        if len(self.faults) > MOST_FAULTS_SHOWN:
            lines.append(f"  ... and {len(self.faults) - MOST_FAULTS_SHOWN:,} more.")
        return "\n".join(map(printable, lines))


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
