"""A plan as the rows of a table, worded once for the terminal, notebooks and the page."""

from stackelberg.base.messages import number

from .plan import Plan

MOST_ROWS = 20
PRODUCT_HEADINGS = ("Product", "Wholesale price", "Retail price", "Advertising a unit", "Demand", "Lot size")


def product_rows(plan: Plan, most: int = MOST_ROWS) -> list[list[str]]:
    return [[product.name, *map(number, product[1:])] for product in plan.largest(most)]


def rows_left_out(plan: Plan, most: int = MOST_ROWS) -> str:
    return f"The {most:,} largest of {len(plan):,} products by revenue." if len(plan) > most else ""
