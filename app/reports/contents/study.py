from statistics import median
from typing import Any

from stackelberg.analysis.study import tables
from stackelberg.analysis.study.design import EQUAL_METHODS, EVALUATIONS_A_PRODUCT, FAMILIES, PAPER_METHODS
from stackelberg.analysis.study.results import Study
from stackelberg.base.messages import label, number
from stackelberg.models.games import LEADERS
from stackelberg.reports import charts
from stackelberg.reports.document import Chart, Document, Section, Table
from stackelberg.solvers.driver.methods import METHODS
from stackelberg.solvers.games.plan_table import MOST_ROWS

_METHOD_HEADINGS = (
    "Instance", "n", "Optimum", "Grid", "MICA", "ICA", "ES", "GAP MICA–ICA", "GAP MICA–ES", "MICA s", "ICA s", "ES s",
)  # fmt: skip
_PROFIT_HEADINGS = (
    "Instance",
    "n",
    "Retailer, leading",
    "Retailer, following",
    "Manufacturer, following",
    "Manufacturer, leading",
)
# In per cent. Optima are proven to this accuracy, and a logarithmic axis needs a floor.
_NEAREST = 1e-4


def describe_study(study: Study, most_rows: int) -> Document:
    design = study.design
    scope = (
        f"Runs: {len(study.results):,}. Instances: {len(design.cases)}. Seeds: {design.seeds}. The retailer leads "
        f"under the {design.wholesale_rule} rule. A pair is one instance and one seed, and p is from Wilcoxon's "
        "two-sided test of each seed's mean, judged at 5%."
    )
    claims: dict[str, list[tuple[str, str]]] = {}
    for verdict in study.verdicts:
        claims.setdefault(verdict.claim, []).append(
            (label(verdict.game), f"{label(verdict.verdict)}. {verdict.evidence}")
        )
    equal = f"At equal evaluations: at most {EVALUATIONS_A_PRODUCT:,} a product"
    sections = [
        Section(paragraphs=[scope]),
        *(Section(f"Claim: {claim}", facts=facts) for claim, facts in claims.items()),
        Section(
            "Distance from the optimum",
            tables=[_overview(study, False)],
            charts=list(convergence_figures(study).values()),
        ),
        Section(equal, tables=[_overview(study, True)]),
    ]
    if most_rows > MOST_ROWS:
        profits = [
            [str(v) if i < 2 else number(v) for i, v in enumerate(row)] for row in _values(tables.profit_table(study))
        ]
        sections += [
            Section("Table 2: the retailer's profit when it leads", tables=[_methods(study, "retailer")]),
            Section("Table 3: the manufacturer's profit when it leads", tables=[_methods(study, "manufacturer")]),
            Section(
                "Table 4: both members in both games",
                tables=[Table(_PROFIT_HEADINGS, profits)],
                charts=list(profit_figures(study).values()),
            ),
            Section("Spread over seeds", tables=[_spread(study, False)]),
            Section("Spread over seeds, at equal evaluations", tables=[_spread(study, True)]),
        ]
    warnings = [f"The run {key} failed, and is left out: {error}" for key, error in study.errors.items()]
    return Document("The paper's study, rerun", sections, warnings)


def profit_figures(study: Study) -> dict[str, Chart]:
    """Figures 6 to 9, by the name of their file."""
    figures, table = dict[str, Chart](), tables.profit_table(study)
    for member in LEADERS:
        for family in FAMILIES if study.design.cases[0].family else [None]:
            rows: list[Any] = [row for row in table if family in (None, row["instance"])]
            series = {
                f"{label(leader)} leads": [r[f"{member}_profit_when_{leader}_leads"] for r in rows]
                for leader in LEADERS
            }
            if family:
                order, sizes = len(figures) + 6, [row["products"] for row in rows]
                title = f"Figure {order}: the {member}'s profit, {family}"
                figures[f"figure{order}"] = charts.lines(title, "Products", {k: (sizes, v) for k, v in series.items()})
            else:
                figures[f"figure_{member}"] = charts.bars(
                    f"The {member}'s profit", [r["instance"] for r in rows], series
                )
    return figures


def convergence_figures(study: Study) -> dict[str, Chart]:
    games: dict[tuple[Any, ...], dict[str, tuple[list[float], list[float | None]]]] = {}
    for name, products, leader, method, count, distance in _values(tables.convergence_table(study)):
        counts, distances = games.setdefault((name, products, leader), {}).setdefault(METHODS[method].title, ([], []))
        counts.append(count)
        distances.append(max(distance, _NEAREST))
    names = list(dict.fromkeys(name for name, _, _ in games))
    return {
        f"convergence{names.index(name) + 1}_{leader}": charts.lines(
            f"Per cent below the optimum: {name}, n = {products}, {leader} leads", "Follower replies", curves,
            log_x=True, log_y=True, steps=True,
        )
        for (name, products, leader), curves in games.items()
    }  # fmt: skip


def _values(rows: list[tables.Row]) -> list[list[Any]]:
    return [list(row.values()) for row in rows]


def _percent(value: float | None) -> str:
    return (
        "-"
        if value is None
        else "0%"
        if abs(value) < _NEAREST
        else f"{value:.2g}%"
        if abs(value) < 10
        else f"{value:.0f}%"
    )


def _overview(study: Study, equal: bool) -> Table:
    rows = []
    for leader in LEADERS:
        for method in EQUAL_METHODS if equal else (*PAPER_METHODS, "grid"):
            cases = study.design.cases
            if distances := [100 * d for case in cases for d in study.distances(case, leader, method, equal).values()]:
                results = [result for case in cases for result in study.found(case, leader, method, equal).values()]
                spread = map(_percent, (median(distances), sum(distances) / len(distances), max(distances)))
                work = f"{median(r.evaluations for r in results):,.0f}", f"{median(r.seconds for r in results):.2f}"
                rows.append([label(leader), METHODS[method].title, *spread, *work])
    note = f"Over all instances and seeds. Evaluations and seconds are medians. 0% is less than {_NEAREST:.4f}%."
    return Table(("Leader", "Method", "Median", "Mean", "Worst", "Evaluations", "Seconds"), rows, note, text_columns=2)


def _methods(study: Study, leader: str) -> Table:
    rows = [
        [
            name,
            str(n),
            number(best) + "*" * (status == "feasible"),
            *map(number, rest[:4]),
            *map(_percent, rest[4:6]),
            *map(number, rest[6:]),
        ]
        for name, n, best, status, *rest in _values(tables.method_table(study, leader))
    ]
    unproven = " * Best found, not proven." * any(row[2].endswith("*") for row in rows)
    return Table(_METHOD_HEADINGS, rows, f"Medians over seeds. GAP is how far MICA lies above the other.{unproven}")


def _spread(study: Study, equal: bool) -> Table:
    rows = [
        [name, label(leader), METHODS[method].title, str(n), *map(_percent, rest[:4])]
        for name, n, leader, method, _, *rest in _values(tables.distance_table(study, equal))
    ]
    headings = ("Instance", "Leader", "Method", "n", "Median", "Best", "Worst", "Standard deviation")
    return Table(headings, rows, "Distances from the optimum.", text_columns=3)
