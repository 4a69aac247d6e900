from stackelberg.analysis.own_games import Orders, ParameterSweep
from stackelberg.base.messages import listed
from stackelberg.reports import charts
from stackelberg.reports.document import Chart, Document, Section, Table
from stackelberg.solvers.results import Result, status_of

_MOST_DECISIONS, _MOST_CHARTED = 30, 6


def describe_orders(orders: Orders) -> Document:
    results, sums = orders.results, {"Total": orders.totals, "Share of one owner's": orders.shares}
    sums = {heading: column for heading, column in sums.items() if column}
    rows = [
        [label, _status(result), *(_figure(result.objectives.get(name)) for name in orders.players)]
        + [_figure(orders.totals.get(label))] * bool(orders.totals)
        + [f"{orders.shares[label]:.1%}" if label in orders.shares else ""] * bool(orders.shares)
        for label, result in results.items()
    ]
    series = {name: [result.objectives.get(name) for result in results.values()] for name in orders.players}
    if len(series) > _MOST_CHARTED or (orders.totals and len(results) > 1):
        series = dict([*series.items()][: _MOST_CHARTED - 1])
        series |= {"Total": [orders.totals.get(label) for label in results]} if orders.totals else {}
    sections = [
        Section(tables=[Table(["Order", "Status", *orders.players, *sums], rows, text_columns=2)]),
        Section(charts=[charts.bars("Objectives", [*results], series)] * bool(orders.players)),
        Section("Decisions", tables=_decisions(dict(results))),
    ]
    warnings = [f"{label}: {warning}" for label, result in results.items() for warning in result.warnings]
    return Document("Orders of moves", sections, [*orders.notes, *warnings], "")


def describe_parameter_sweep(sweep: ParameterSweep) -> Document:
    values, players, changes = [f"{value:,.10g}" for value in sweep.values], sweep.players, sweep.changes
    decisions = _variables([*sweep])[:_MOST_CHARTED]
    marks = [
        "; ".join(
            f"{listed(names)} {verb}"
            for names, verb in zip(change, ("begins to bind", "stops binding"), strict=True)
            if names
        )
        for change in changes
    ]
    rows = [
        [
            value,
            _status(result),
            *[mark] * any(marks),
            *map(_figure, map(result.objectives.get, players)),
            *map(_figure, map(result.values.get, decisions)),
        ]
        for value, result, mark in zip(values, sweep, marks, strict=True)
    ]
    headings = [sweep.name, "Status", *["Constraints"] * any(marks), *players, *decisions]
    table = Table(headings, rows, "A player's column has its objective.", text_columns=2 + any(marks))
    warnings = [f"At {value}: {w}" for value, result in zip(values, sweep, strict=True) for w in result.warnings]
    marked = [value for value, mark in zip(sweep.values, marks, strict=True) if mark]
    sections = [Section(tables=[table]), Section(charts=_charts(sweep, decisions, marked))]
    return Document(f"The game as {sweep.name} varies", sections, warnings, "")


def _charts(sweep: ParameterSweep, decisions: list[str], marked: list[float]) -> list[Chart]:
    x, results = zip(*sorted(zip(sweep.values, sweep, strict=True), key=lambda pair: pair[0]), strict=True)
    groups = {"Objectives": {n: [r.objectives.get(n) for r in results] for n in sweep.players[:_MOST_CHARTED]}}
    groups |= {name: {name: [result.values.get(name) for result in results]} for name in decisions}
    return [
        charts.lines(title, sweep.name, {name: (x, y) for name, y in curves.items()}, marks=marked)
        for title, curves in groups.items()
        if curves
    ]


def _decisions(results: dict[str, Result]) -> list[Table]:
    names = _variables([*results.values()])
    rows = [[name, *(_figure(result.values.get(name)) for result in results.values())] for name in names]
    note = f"{len(names) - _MOST_DECISIONS:,} more are in the JSON and XLSX output." * (len(names) > _MOST_DECISIONS)
    return [Table(["Variable", *results], rows[:_MOST_DECISIONS], note)] * bool(names)


def _variables(results: list[Result]) -> list[str]:
    return [*dict.fromkeys(name for result in results for name in result.values)]


def _status(result: Result) -> str:
    return status_of(result).replace("_", " ")


def _figure(value: float | None) -> str:
    return "" if value is None else f"{value + 0.0:,.6g}" if abs(value) < 1e6 else f"{value:,.0f}"
