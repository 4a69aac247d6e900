from typing import Any

import numpy as np

from stackelberg.analysis.comparison import GAMES, Comparison
from stackelberg.base.messages import label, number
from stackelberg.reports import charts
from stackelberg.reports.document import Chart, Document, Section, Table
from stackelberg.solvers.games.limits import described
from stackelberg.solvers.games.plan import applicable

from .result import CHARTED_PRODUCTS, FIGURES, budget_charts, convergence_charts, of_largest, product_table

_RULES = {
    "markup": "wholesale prices are {markup:g} times the manufacturer's full unit cost",
    "cap": "wholesale prices go to their caps",
    "margin": "it announces its margins, and the manufacturer then sets wholesale prices",
}


def describe_comparison(comparison: Comparison, most_rows: int) -> Document:
    scenarios = {label(name): result for name, result in comparison.scenarios.items()}
    rule = comparison.retailer_leads.wholesale_rule or "markup"
    assumption = _RULES[rule].format(markup=comparison.instance.markup)
    figures = applicable(FIGURES, (result.products for result in scenarios.values()))
    overview = Table(
        ["", *scenarios],
        [
            ["Status", *(result.status.replace("_", " ") for result in scenarios.values())],
            *([label(key), *(number(getattr(r, key, None)) for r in scenarios.values())] for key in figures),
        ],
        f"When the retailer leads, {assumption} (the {rule} rule). Integrated means one owner of both. "
        "Optimal is proven; feasible is checked, but not proven best.",
    )
    sections = [
        Section(paragraphs=_findings(comparison), tables=[overview]),
        Section(charts=_charts(comparison, scenarios)),
        Section("A better contract", _contract(comparison)),
        *([_shortfalls(comparison, most_rows)] if comparison.instance.has_cycle or comparison.shortfalls else []),
        *(_plan(name, result, most_rows) for name, result in scenarios.items() if result.products),
    ]
    warnings = [f"{name}: {warning}" for name, result in scenarios.items() for warning in result.warnings]
    return Document("Who should lead, and what coordination would gain", sections, warnings)


def _plan(scenario: str, result: Any, most_rows: int) -> Section:
    binding = [f"Limits that bind: {described(result.binding_limits)}."] * bool(result.binding_limits)
    return Section(scenario, binding, tables=[product_table(result.products, most_rows)])


def _findings(comparison: Comparison) -> list[str]:
    findings = []
    for member, value in comparison.value_of_leading.items():
        if value is None:
            findings.append(f"What leading is worth to the {member} is unknown, because a game has no solution.")
        elif value >= 0:
            findings.append(f"Leading is worth {number(value)} to the {member}.")
        else:
            findings.append(f"The {member} earns {number(-value)} more as follower than as leader.")
    if best := comparison.integrated.channel_profit:
        losses = [
            f"{number(loss)} ({loss / best:.1%}) when the {game.replace('_', ' ')}"
            for game, loss in comparison.coordination_loss.items()
            if loss is not None
        ]
        findings.append(f"One owner would earn {number(best)}.")
        findings[-1] += f" Not coordinating loses {', and '.join(losses)}." if losses else ""
    return findings


def _contract(comparison: Comparison) -> list[str]:
    if not comparison.integrated.products:
        return ["No contract helps: the channel as a whole cannot make a profit."]
    terms = ["Both run the integrated plan. The manufacturer sells at unit cost, and the retailer pays it a fixed fee."]
    for game, fee in comparison.fixed_fee.items():
        start = f"Compared with when the {game.replace('_', ' ')}"
        if fee:
            terms.append(f"{start}, both gain at any fee from {number(fee.lowest)} to {number(fee.highest)}.")
        elif getattr(comparison, game).status != "no_solution":
            terms.append(f"{start}, no fee leaves both better off.")
    return terms


def _shortfalls(comparison: Comparison, most_rows: int) -> Section:
    fixed = "fixed " if comparison.instance.has_cycle else ""
    heading, found = f"Products that do not cover their {fixed}costs", comparison.shortfalls
    if not found:
        return Section(heading, ["None."])
    rows = [[s.name, label(s.scenario), label(s.member), number(s.amount)] for s in found[:most_rows]]
    note = f"The {most_rows:,} largest of {len(found):,} shortfalls." if len(found) > most_rows else ""
    return Section(heading, tables=[Table(["Product", "Scenario", "For", "Shortfall"], rows, note, text_columns=3)])


def _charts(comparison: Comparison, scenarios: dict[str, Any]) -> list[Chart]:
    trading = {name: result for name, result in scenarios.items() if result.products}
    if not trading:
        return []
    games = {label(game): getattr(comparison, game) for game in GAMES}
    split = {
        "Manufacturer": [*(result.manufacturer_profit for result in games.values()), None],
        "Retailer": [*(result.retailer_profit for result in games.values()), None],
        "One owner": [None, None, comparison.integrated.channel_profit],
    }
    names, revenue = comparison.instance.names, sum(result.products.revenue for result in trading.values())
    largest = (
        np.argsort(-revenue, kind="stable")[:CHARTED_PRODUCTS] if len(names) > CHARTED_PRODUCTS else range(len(names))
    )
    prices = {name: [result.products[i].retail_price for i in largest] for name, result in trading.items()}
    return [
        charts.bars("Profit split", list(scenarios), split, stacked=True),
        *budget_charts(trading, comparison.instance.channel_values()),
        charts.bars(f"Retail prices{of_largest(len(names))}", [names[i] for i in largest], prices),
        *convergence_charts(*games.values()),
    ]
