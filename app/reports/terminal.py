"""Tables for the terminal. Users' text is never read as markup or as escape codes."""

import io
import sys
from collections.abc import Iterable

from rich import box, table
from rich.console import Console
from rich.text import Text

from stackelberg.base.messages import printable

from .document import Document, Table

_MOST_WARNINGS = 30
# Piped output is as wide as it needs to be.
_UNLIMITED = 1000


def _stdout() -> Console:
    return Console(highlight=False, width=None if sys.stdout.isatty() else _UNLIMITED)


def _line(console: Console, text: str = "", style: str = "") -> None:
    console.print(Text(printable(text), style=style), soft_wrap=True)


def say(text: str = "") -> None:
    _line(_stdout(), text)


def warn(warnings: Iterable[str]) -> None:
    warnings = list(warnings)
    for warning in warnings[:_MOST_WARNINGS]:
        print(f"warning: {printable(warning)}", file=sys.stderr)
    if len(warnings) > _MOST_WARNINGS:
        print(f"warning: {len(warnings) - _MOST_WARNINGS:,} more are in the JSON.", file=sys.stderr)


def show(document: Document, console: Console | None = None) -> None:
    """Everything but the charts and the warnings."""
    console = console or _stdout()
    _line(console, document.title, "bold")
    for section in document.sections:
        if not (section.lines or section.facts or section.tables):
            continue
        _line(console)
        if section.heading:
            _line(console, section.heading, "bold")
        for paragraph in section.lines:
            _line(console, paragraph)
        width = max((len(name) for name, _ in section.facts), default=0)
        for name, value in section.facts:
            _line(console, f"{name:{width}}  {value}")
        for i, contents in enumerate(section.tables):
            if i or section.lines or section.facts:
                _line(console)
            _show_table(console, contents)


def as_text(document: Document) -> str:
    text = io.StringIO()
    show(document, Console(file=text, highlight=False, width=_UNLIMITED, force_jupyter=False, color_system=None))
    return text.getvalue() + "".join(f"Warning: {printable(warning)}\n" for warning in document.warnings)


def _show_table(console: Console, contents: Table) -> None:
    drawn = table.Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for i, heading in enumerate(contents.headings):
        drawn.add_column(
            Text(printable(heading)), justify="left" if i < contents.text_columns else "right", overflow="fold"
        )
    for row in contents.rows:
        drawn.add_row(*(Text(printable(cell)) for cell in row))
    console.print(drawn)
    if contents.note:
        _line(console, contents.note)
