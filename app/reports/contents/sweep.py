from collections.abc import Callable

from stackelberg.analysis.sweeps import Sweep
from stackelberg.base.messages import label, number
from stackelberg.instances.fields import BUDGETS, PRODUCT_NAMES
from stackelberg.reports import charts
from stackelberg.reports.document import Chart, Document, Section, Table
from stackelberg.solvers.games.limits import described
from stackelberg.solvers.games.plan import applicable
from stackelberg.solvers.games.result import GameResult, title

from .result import FIGURES

_CHARTED_PRODUCTS = 5


def describe_sweep(sweep: Sweep) -> Document:
    whose = f" of {sweep.product or 'every product'}" if sweep.name in PRODUCT_NAMES else ""
    values = ["no limit" if value is None else f"{value:,.10g}" for value in sweep.values]
    figures = applicable(FIGURES, (result.products for result in sweep))
    rows = [
        [value, result.status.replace("_", " "), *(number(getattr(result, key)) for key in figures)]
        for value, result in zip(values, sweep, strict=True)
    ]
    table = Table([label(sweep.name), "Status", *map(label, figures)], rows, text_columns=2)
    warnings = [f"At {value}: {w}" for value, result in zip(values, sweep, strict=True) for w in result.warnings]
    heading = f"{title(sweep[0])}, as the {label(sweep.name).lower()}{whose} varies"
    sections = [Section(tables=[table]), Section(charts=_charts(sweep))]
    binding = [
        f"At {v}: {described(r.binding_limits)}." for v, r in zip(values, sweep, strict=True) if r.binding_limits
    ]
    return Document(heading, sections + [Section("Limits that bind", binding)] * bool(binding), warnings)


def _charts(sweep: Sweep) -> list[Chart]:
    points = sorted(((v, r) for v, r in zip(sweep.values, sweep, strict=True) if v is not None), key=lambda p: p[0])
    trading = [result for _, result in points if result.has_answer]
    if not trading:
        return []
    x = [value for value, _ in points]

    def chart(heading: str, figures: dict[str, Callable[[GameResult], float | None]]) -> Chart:
        curves = {name: (x, [read(r) if r.has_answer else None for _, r in points]) for name, read in figures.items()}
        return charts.lines(heading, label(sweep.name), curves, log_x=x[0] > 0 and x[-1] >= 100 * x[0])

    def figure(key: str) -> Callable[[GameResult], float | None]:
        return lambda result: getattr(result, key)

    def price(name: str) -> Callable[[GameResult], float | None]:
        return lambda result: result.products[result.products.names.index(name)].retail_price

    def spent(name: str) -> Callable[[GameResult], float | None]:
        return lambda result: result.spending[name]

    largest = [product.name for product in trading[0].products.largest(_CHARTED_PRODUCTS)]
    names = list(dict.fromkeys([sweep.product, *largest] if sweep.product else largest))[:_CHARTED_PRODUCTS]
    some = f", {len(names)} of the products" if len(names) < len(trading[0].products) else ""
    plans = [result.products for result in trading]
    budgets = {label(name.removesuffix("_budget")): spent(name) for name in applicable(BUDGETS, plans)}
    return [
        chart("Profit split", {label(key.removesuffix("_profit")): figure(key) for key in FIGURES[:3]}),
        chart(f"Retail prices{some}", {name: price(name) for name in names}),
        *([chart("Budget use: amounts spent", budgets)] if budgets else []),
        *(chart(label(name), {label(name): figure(name)}) for name in applicable(["cycle_time"], plans)),
    ]
