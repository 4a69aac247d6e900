"""Numbers and summaries, worded once for the terminal and the page."""

from __future__ import annotations

from typing import TYPE_CHECKING

from stackelberg.instances.errors import printable

if TYPE_CHECKING:
    from .plan import Plan
    from .result import GameResult

MOST_ROWS = 20
PRODUCT_HEADINGS = ("Product", "Wholesale price", "Retail price", "Advertising a unit", "Demand", "Lot size")


def number(value: float | None) -> str:
    if value is None:
        return "-"
    if value != 0 and not 0.1 <= abs(value) < 1e12:
        return f"{value:.3g}"
    return f"{value:,.2f}"


def label(name: str) -> str:
    return name.replace("_", " ").capitalize()


def title(result: GameResult) -> str:
    rule = f" ({result.wholesale_rule} rule)" if result.wholesale_rule else ""
    return f"{result.leader.capitalize()} leads{rule}"


def standing(result: GameResult) -> str:
    """What the status means for this result."""
    if not result.has_answer:
        return result.status.replace("_", " ")
    if result.status == "optimal":
        return "optimal: proven best for the leader"
    if result.gap is None:
        return "feasible: checked, but not proven best for the leader"
    distance = f"{100 * result.gap:.2g}%" if result.gap >= 1e-6 else "less than 0.0001%"
    return f"feasible: {distance} below the proven upper bound of {number(result.upper_bound)} on the optimum"


def budget_use(result: GameResult, name: str) -> str:
    spent, budget = result.spending[name], result.parameters.get(name)
    if budget is None:
        return f"{number(spent)} spent, no limit"
    worth = (result.budget_values or {}).get(name)
    value = f"; one more unit is worth {worth:.3g} to the leader" if worth else ""
    return f"{number(spent)} of {number(budget)} ({spent / budget:.0%}){value}"


def summary(result: GameResult) -> list[tuple[str, str]]:
    rows = [("Status", standing(result))]
    if result.has_answer:
        rows += [
            (label(name), number(getattr(result, name)))
            for name in ("manufacturer_profit", "retailer_profit", "cycle_time")
        ]
        rows += [(label(name), budget_use(result, name)) for name in result.spending]
    routes = ", ".join(f"{count:,} {route}" for route, count in result.replies.items() if count)
    work = f"seed {result.seed}, replies: {routes or 'none'}" if result.replies else f"{result.evaluations:,} replies"
    return [*rows, ("Method", f"{result.method}, {work}, {result.seconds:.2f} s")]


def product_rows(plan: Plan, most: int = MOST_ROWS) -> list[list[str]]:
    return [[product.name, *map(number, product[1:])] for product in plan.largest(most)]


def rows_left_out(plan: Plan, most: int = MOST_ROWS) -> str:
    return f"The {most:,} largest of {len(plan):,} products by revenue." if len(plan) > most else ""


def plain_text(result: GameResult) -> str:
    lines = [title(result)]
    if result.has_answer:
        rows = [PRODUCT_HEADINGS, *([printable(cell) for cell in row] for row in product_rows(result.products))]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for name, *cells in rows:
            lines.append("  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]))
        lines.append(rows_left_out(result.products))
    lines += [f"{name}: {value}" for name, value in summary(result)]
    return "\n".join([*lines, *(f"Warning: {printable(warning)}" for warning in result.warnings)])
