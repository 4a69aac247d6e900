"""A report's contents, apart from how the terminal, a notebook or a page lays them out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from stackelberg.base.notebook import html_paragraphs, html_table, html_text


@dataclass(frozen=True)
class Table:
    """The first `text_columns` hold words, and the rest figures."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    text_columns: int = 1


@dataclass(frozen=True)
class Chart:
    """`draw` takes Matplotlib axes. `height` is in inches."""

    title: str
    draw: Callable[[Any], None]
    height: float = 2.9


@dataclass(frozen=True)
class Section:
    heading: str = ""
    paragraphs: Sequence[str] = ()
    facts: Sequence[tuple[str, str]] = ()
    charts: Sequence[Chart] = ()
    tables: Sequence[Table] = ()


@dataclass(frozen=True)
class Document:
    title: str
    sections: Sequence[Section]
    warnings: Sequence[str] = ()

    def notebook_html(self) -> str:
        parts = [f"<h4>{html_text(self.title)}</h4>"]
        for section in self.sections:
            if section.paragraphs or section.facts or section.tables:
                parts += [f"<h5>{html_text(section.heading)}</h5>", html_paragraphs(section.paragraphs)]
                parts += [html_table((), section.facts)] * bool(section.facts)
                parts += [html_table(t.headings, t.rows) + html_paragraphs([t.note]) for t in section.tables]
        return "".join(parts) + html_paragraphs(self.warnings)
