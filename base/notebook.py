"""Results in a notebook: HTML in which users' text stays text, and DataFrames where pandas is installed."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from .messages import printable


def html_text(text: str) -> str:
    # Notebooks typeset whatever lies between two dollar signs in one element.
    return escape(printable(text)).replace("$", "<span>$</span>")


def html_table(headings: Sequence[str], rows: Iterable[Sequence[str]], caption: str = "") -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html_text(cell)}</{tag}>" for cell in cells) + "</tr>"

    title = f"<caption>{html_text(caption)}</caption>" if caption else ""
    return f"<table>{title}{line('th', headings) if headings else ''}{''.join(line('td', r) for r in rows)}</table>"


def html_paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{html_text(text)}</p>" for text in texts if text)


def data_frame(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> Any:
    try:
        import pandas  # noqa: PLC0415  (pandas is optional)
    except ImportError:
        raise ImportError("to_frame needs pandas. Run 'pip install pandas', or use to_dict.") from None
    return pandas.DataFrame(list(rows), columns=list(columns))
