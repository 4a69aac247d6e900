"""Outcomes as flat tables at full precision, for CSV, XLSX and pandas. The first sheet is the main one."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from stackelberg.analysis.comparison import GAMES, Comparison, Shortfall
from stackelberg.analysis.fitting import Fit
from stackelberg.analysis.study import tables
from stackelberg.analysis.study.results import Study
from stackelberg.analysis.sweeps import Sweep
from stackelberg.base.errors import UsageError
from stackelberg.base.messages import shown
from stackelberg.instances.fields import CHANNEL_NAMES, NEUTRAL
from stackelberg.instances.instance import Instance
from stackelberg.solvers.games.limits import described
from stackelberg.solvers.games.plan import Product, applicable
from stackelberg.solvers.games.result import GameResult

_TOTALS = ("status", "wholesale_rule", "cycle_time", "manufacturer_profit", "retailer_profit", "channel_profit")
_DETAILS = ("leader", *_TOTALS, "upper_bound", "method", "seed", "evaluations", "seconds")
_SPENT = {"production_budget": "production_spend", "advertising_budget": "advertising_spend"}


class Sheet(NamedTuple):
    title: str
    columns: Sequence[str]
    rows: Iterable[Sequence[Any]]


def sheets_of(outcome: object) -> list[Sheet]:
    match outcome:
        case Instance():
            return instance_sheets(outcome)
        case GameResult():
            only = [(f"{outcome.leader}_leads", outcome)]
            return [_products("scenario", only, _TOTALS), _summary("scenario", only)]
        case Comparison():
            scenarios = list(outcome.scenarios.items())
            shortfalls = Sheet("Shortfalls", Shortfall._fields, outcome.shortfalls)
            products = _products("scenario", scenarios, _TOTALS)
            at_risk = outcome.instance.has_cycle or bool(shortfalls.rows)
            return [products, _summary("scenario", scenarios), _findings(outcome), *[shortfalls] * at_risk]
        case Sweep():
            values = list(zip(outcome.values, outcome, strict=True))
            varied = f"{outcome.name} of {outcome.product}" if outcome.product else outcome.name
            return [_summary(varied, values), _products(varied, values, ["status"])]
        case Fit():
            return [_estimates(outcome)]
        case Study():
            return _study_sheets(outcome)
    raise UsageError(f"{shown(outcome)} has no sheet form. Save it as .json.")


def instance_sheets(instance: Instance) -> list[Sheet]:
    fields = instance.product_values()
    columns = [[None if v == NEUTRAL.get(name) else v for v in column.tolist()] for name, column in fields.items()]
    return [
        Sheet("Products", ("name", *fields), zip(instance.names, *columns, strict=True)),
        Sheet("Channel", ("setting", "value"), [(name, getattr(instance, name)) for name in CHANNEL_NAMES]),
    ]


def _summary(key: str, results: Sequence[tuple[Any, Any]]) -> Sheet:
    details, budgets = _applicable(_DETAILS, results), _applicable(_SPENT, results)
    any_binds = any(result.binding_limits for _, result in results)

    def row(value: Any, result: Any) -> list[Any]:
        spent = [result.spending.get(budget) for budget in budgets]
        binding = [described(result.binding_limits)] * any_binds
        return [value, *(getattr(result, name, None) for name in details), *spent, " ".join(result.warnings), *binding]

    headings = (key, *details, *(_SPENT[budget] for budget in budgets), "warnings", *["binding_limits"] * any_binds)
    return Sheet("Summary", headings, [row(*pair) for pair in results])


def _products(key: str, results: Sequence[tuple[Any, Any]], totals: Sequence[str]) -> Sheet:
    """Each row repeats its scenario's `totals`, so that a CSV alone says what was found."""
    fields, totals = _applicable(Product._fields, results), _applicable(totals, results)
    any_binds = any(result.binding_limits for _, result in results)

    def rows() -> Iterator[list[Any]]:
        for value, result in results:
            shared = [getattr(result, name, None) for name in totals]
            at_limit = {name: set(products) for name, products in result.binding_limits.items()}
            for product in result.products or [None]:
                binding = [" ".join(name for name in at_limit if product and product.name in at_limit[name])]
                yield [*(getattr(product, name, None) for name in fields), value, *shared, *binding * any_binds]

    headings = [f"total_{name}" if name.endswith("profit") else name for name in totals]
    return Sheet("Products", (*fields, key, *headings, *["binding_limits"] * any_binds), rows())


def _applicable(names: Iterable[str], results: Sequence[tuple[Any, Any]]) -> list[str]:
    return applicable(names, (result.products for _, result in results))


def _findings(comparison: Comparison) -> Sheet:
    fees = comparison.fixed_fee
    findings: Mapping[str, Mapping[str, float | None]] = {
        "value_of_leading": comparison.value_of_leading,
        "coordination_loss": comparison.coordination_loss,
        **{f"{end}_fee": {game: getattr(fees[game], end, None) for game in GAMES} for end in ("lowest", "highest")},
    }
    rows = [(name, subject, value) for name, values in findings.items() for subject, value in values.items()]
    return Sheet("Findings", ("finding", "for", "value"), rows)


def _estimates(fit: Fit) -> Sheet:
    values = fit.estimated
    plain = ("name", *values, "usable", "r_squared", "residual_sd", "periods", "periods_left_out")
    spreads = [f"{name}_{part}" for name in values for part in ("standard_error", "low", "high")]
    rows = [
        [
            *(getattr(product, name) for name in plain),
            *(v for n in values for v in (product.standard_errors[n], *(product.intervals[n] or (None, None)))),
            " ".join(product.warnings),
        ]
        for product in fit.products
    ]
    return Sheet("Estimates", (*plain, *spreads, "warnings"), rows)


def _study_sheets(study: Study) -> list[Sheet]:
    named: dict[str, list[dict[str, Any]]] = {
        "distances": tables.distance_table(study, equal=False),
        "equal_evaluations": tables.distance_table(study, equal=True),
        "table2": tables.method_table(study, "retailer"),
        "table3": tables.method_table(study, "manufacturer"),
        "table4": tables.profit_table(study),
        "convergence": tables.convergence_table(study),
        "verdicts": [vars(verdict) for verdict in study.verdicts],
    }
    return [
        Sheet(title, list(rows[0] if rows else ()), [list(r.values()) for r in rows]) for title, rows in named.items()
    ]
