from collections.abc import Mapping
from typing import Any

from stackelberg.base.messages import label
from stackelberg.instances.fields import BUDGETS
from stackelberg.reports import charts
from stackelberg.reports.document import Chart, Document, Section, Table
from stackelberg.solvers.games import plan_table
from stackelberg.solvers.games.plan import Plan, applicable
from stackelberg.solvers.games.result import GameResult, summary, title

from .figures import Figures

CHARTED_PRODUCTS = 8
FIGURES = ("manufacturer_profit", "retailer_profit", "channel_profit", "cycle_time")


def describe_result(result: GameResult, most_rows: int) -> Document:
    sections = [Section(facts=summary(result))]
    if plan := result.products:
        largest = plan.largest(CHARTED_PRODUCTS)
        prices = {"Wholesale": [p.wholesale_price for p in largest], "Retail": [p.retail_price for p in largest]}
        profits = {"Profit": [result.manufacturer_profit, result.retailer_profit]}
        drawn = [
            charts.bars("Profit split", ["Manufacturer", "Retailer"], profits),
            *budget_charts({"Spent": result}, result.parameters),
            charts.bars(f"Prices{of_largest(len(plan))}", [p.name for p in largest], prices),
            *convergence_charts(result),
        ]
        sections += [Section(charts=drawn), Section(tables=[product_table(plan, most_rows)])]
    return Document(title(result), sections, result.warnings)


def of_largest(products: int) -> str:
    return f" of the {CHARTED_PRODUCTS} largest products" if products > CHARTED_PRODUCTS else ""


def product_table(plan: Plan, most_rows: int, figures: Figures | None = None) -> Table:
    note = plan_table.rows_left_out(plan, most_rows)
    rest = note and f"{note} JSON, CSV and XLSX output has them all."
    return Table(
        plan_table.product_headings(plan), plan_table.product_rows(plan, most_rows, (figures or Figures()).count), rest
    )


def budget_charts(results: Mapping[str, Any], budgets: Mapping[str, float | None]) -> list[Chart]:
    """Shares of the budgets that exist, or plain amounts where there is none."""
    if not (spent_on := applicable(BUDGETS, (result.products for result in results.values()))):
        return []
    limits = {name: limit for name in spent_on if (limit := budgets.get(name))}
    units = {name: limit / 100 for name, limit in limits.items()} or dict.fromkeys(spent_on, 1.0)
    spending = {scenario: result.spending for scenario, result in results.items()}
    series = {
        scenario: [round(spent[name] / unit, 2) if name in spent else None for name, unit in units.items()]
        for scenario, spent in spending.items()
    }
    labels = [label(name.removesuffix("_budget")) for name in units]
    heading = "Budget use, in per cent" if limits else "Budget use: amounts spent, with no limits set"
    return [charts.bars(heading, labels, series, limit=100 if limits else None)]


def convergence_charts(*results: GameResult) -> list[Chart]:
    drawn = []
    for result in results:
        if result.has_answer and result.history:
            # A first population's losses would flatten the rest of the curve.
            points = [(count, best) for count, best in result.history if best > 0] or list(result.history)
            counts, bests = zip(*points, (result.evaluations, points[-1][1]), strict=True)
            curves = {"Best found": (counts, bests)}
            if result.upper_bound is not None:
                curves["Proven upper bound"] = ((counts[0], counts[-1]), (result.upper_bound,) * 2)
            heading = f"Convergence of {result.method}: the {result.leader}'s profit"
            drawn.append(charts.lines(heading, "Follower replies", curves, log_x=True, steps=True))
    return drawn
