from stackelberg.analysis.fitting import Fit
from stackelberg.analysis.regression import Estimate
from stackelberg.base.messages import label, shown
from stackelberg.reports.document import Document, Section, Table

_VALUES = ("price_elasticity", "advertising_elasticity", "demand_scale")


def describe_fit(fit: Fit, most_rows: int) -> Document:
    # Where rows must be left out, those that need attention stay.
    products = fit.products if len(fit.products) <= most_rows else sorted(fit.products, key=lambda p: p.usable)
    note = f"95% intervals are in brackets. A row counts as {fit.period_length:.4g} of the unit of time."
    if len(products) > most_rows:
        note += f" JSON output has all {len(products):,} products."
    values = [name for name in _VALUES if name in fit.estimated]
    headings = ("Product", *map(label, values), "R²", "Periods", "Usable")
    table = Table(headings, [_row(product, values) for product in products[:most_rows]], note)
    return Document("Demand estimates", [Section(paragraphs=_columns_taken(fit), tables=[table])], fit.warnings)


def _columns_taken(fit: Fit) -> list[str]:
    if not fit.columns:
        return []
    taken = (
        f"{shown(found) if isinstance(found, str) else ' + '.join(map(shown, found))} as {role}"
        for role, found in fit.columns.items()
    )
    sentences = [f"Columns: {', '.join(taken)}."]
    if "revenue" in fit.columns:
        sentences.append("The price is revenue ÷ units.")
    if "name" not in fit.columns:
        sentences.append("With no name column, all rows are one product.")
    if "advertising_spend" not in fit.columns:
        sentences.append("With no advertising_spend, the price alone is fitted.")
    return [" ".join(sentences)]


def _row(product: Estimate, values: list[str]) -> list[str]:
    def worded(field: str) -> str:
        if (value := getattr(product, field)) is None:
            return "not identified"
        if field == "demand_scale":
            return f"{value:.3g}"
        if product.standard_errors[field] is None:
            return "not advertised"
        interval = product.intervals[field]
        return f"{value:.3f} " + (f"[{interval[0]:.2f}, {interval[1]:.2f}]" if interval else "[no bounds]")

    quality = "-" if product.r_squared is None else f"{product.r_squared:.3f}"
    return [product.name, *map(worded, values), quality, f"{product.periods:,}", "yes" if product.usable else "no"]
