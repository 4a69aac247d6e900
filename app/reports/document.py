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
class Card:
    """A headline figure, in the colour of its `party`."""

    party: str
    figure: str
    details: Sequence[str] = ()


@dataclass(frozen=True)
class Section:
    """A page hides a `folded` section until it is opened. The `warnings` go in the section that holds them."""

    heading: str = ""
    paragraphs: Sequence[str] = ()
    facts: Sequence[tuple[str, str]] = ()
    charts: Sequence[Chart] = ()
    tables: Sequence[Table] = ()
    cards: Sequence[Card] = ()
    points: Sequence[str] = ()
    folded: bool = False
    holds_warnings: bool = False

    @property
    def lines(self) -> list[str]:
        """The paragraphs, cards and points as plain text."""
        cards = (f"{card.party}: {'; '.join([card.figure, *card.details])}" for card in self.cards)
        return [*self.paragraphs, *cards, *(f"- {point}" for point in self.points)]


@dataclass(frozen=True)
class Document:
    title: str
    sections: Sequence[Section]
    warnings: Sequence[str] = ()
    footer: str = "Profits and demand are per unit of time."

    def notebook_html(self) -> str:
        parts = [f"<h4>{html_text(self.title)}</h4>"]
        for section in self.sections:
            if section.lines or section.facts or section.tables:
                parts += [f"<h5>{html_text(section.heading)}</h5>", html_paragraphs(section.lines)]
                parts += [html_table((), section.facts)] * bool(section.facts)
                parts += [html_table(t.headings, t.rows) + html_paragraphs([t.note]) for t in section.tables]
        return "".join(parts) + html_paragraphs(self.warnings)
