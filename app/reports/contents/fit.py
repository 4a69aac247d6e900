from stackelberg.analysis.fitting import Fit
from stackelberg.analysis.regression import Estimate
from stackelberg.reports.document import Document, Section, Table

_HEADINGS = ("Product", "Price elasticity", "Advertising elasticity", "Demand scale", "R²", "Periods", "Usable")


def describe_fit(fit: Fit, most_rows: int) -> Document:
    # Where rows must be left out, those that need attention stay.
    products = fit.products if len(fit.products) <= most_rows else sorted(fit.products, key=lambda p: p.usable)
    note = f"95% intervals are in brackets. A row counts as {fit.period_length:.4g} of the unit of time."
    if len(products) > most_rows:
        note += f" JSON output has all {len(products):,} products."
    table = Table(_HEADINGS, [_row(product) for product in products[:most_rows]], note)
    return Document("Demand estimates", [Section(tables=[table])], fit.warnings)


def _row(product: Estimate) -> list[str]:
    def worded(field: str) -> str:
        if (value := getattr(product, field)) is None:
            return "not identified"
        if field == "demand_scale":
            return f"{value:.3g}"
        interval = product.intervals[field]
        return f"{value:.3f} " + (f"[{interval[0]:.2f}, {interval[1]:.2f}]" if interval else "[no bounds]")

    fields = ("price_elasticity", "advertising_elasticity", "demand_scale")
    quality = "-" if product.r_squared is None else f"{product.r_squared:.3f}"
    return [product.name, *map(worded, fields), quality, f"{product.periods:,}", "yes" if product.usable else "no"]
