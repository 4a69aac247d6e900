"""A plan as the rows of a table, worded once for the terminal, notebooks and the page."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stackelberg.base.messages import number
from stackelberg.base.notebook import data_frame, html_table

from .plan import Plan, Product, applicable

MOST_ROWS = 20
_HEADINGS = {
    "wholesale_price": "Wholesale price",
    "retail_price": "Retail price",
    "advertising": "Advertising a unit",
    "demand": "Demand",
    "lot_size": "Lot size",
}


def product_headings(plan: Plan) -> list[str]:
    return ["Product", *(_HEADINGS[name] for name in _figures(plan))]


def product_rows(plan: Plan, most: int = MOST_ROWS, units: Callable[[Any], str] = number) -> list[list[str]]:
    """`units` words the demand and the lot size."""
    worded = {name: units if name in ("demand", "lot_size") else number for name in _figures(plan)}
    return [[p.name, *(word(getattr(p, name)) for name, word in worded.items())] for p in plan.largest(most)]


def rows_left_out(plan: Plan, most: int = MOST_ROWS) -> str:
    return f"The {most:,} largest of {len(plan):,} products by revenue." if len(plan) > most else ""


def product_html(plan: Plan, caption: str = "") -> str:
    return html_table(product_headings(plan), product_rows(plan), caption)


def product_frame(plan: Plan) -> Any:
    return data_frame(Product._fields, plan)[applicable(Product._fields, [plan])]


def _figures(plan: Plan) -> list[str]:
    # One owner of both members sets no wholesale price.
    sells_to_itself = np.isnan(plan.wholesale_price).all()
    return [name for name in applicable(_HEADINGS, [plan]) if not (sells_to_itself and name == "wholesale_price")]
