"""Tables for the terminal. Users' text is never read as markup or as escape codes."""

import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from stackelberg.instances.errors import printable
from stackelberg.solvers.chain import wording
from stackelberg.solvers.chain.plan import Plan
from stackelberg.solvers.chain.result import GameResult


def console() -> Console:
    # Piped output is as wide as it needs to be.
    width = None if sys.stdout.isatty() else 1000
    return Console(markup=False, highlight=False, emoji=False, width=width)


def say(text: str = "", style: str = "") -> None:
    console().print(Text(printable(text), style=style), soft_wrap=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)


def show_table(headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for i, heading in enumerate(headings):
        table.add_column(Text(printable(heading)), justify="left" if i < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console().print(table)


def show_pairs(pairs: Sequence[tuple[str, str]]) -> None:
    width = max(len(name) for name, _ in pairs)
    for name, value in pairs:
        say(f"{name:{width}}  {value}")


def show_products(plan: Plan) -> None:
    show_table(wording.PRODUCT_HEADINGS, wording.product_rows(plan))
    if note := wording.rows_left_out(plan):
        say(f"{note} --output FILE saves them all.")


def show_result(result: GameResult) -> None:
    say(wording.title(result), "bold")
    say()
    if result.has_answer:
        show_products(result.products)
        say()
    show_pairs(wording.summary(result))
