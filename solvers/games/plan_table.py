"""A plan as the rows of a table, worded once for the terminal, notebooks and the page."""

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


def product_rows(plan: Plan, most: int = MOST_ROWS) -> list[list[str]]:
    figures = _figures(plan)
    return [[product.name, *(number(getattr(product, name)) for name in figures)] for product in plan.largest(most)]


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
