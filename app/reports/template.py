"""The workbook that a new user fills in: the coffee example, a simulated history, and what each column means."""

import numpy as np

from stackelberg.instances.fields import CHANNEL_FIELDS, PRODUCT_FIELDS, Field
from stackelberg.instances.history import REQUIRED
from stackelberg.instances.instance import Instance
from stackelberg.instances.readers import load

from .records import Sheet, instance_sheets

_WEEKS = 52
_HISTORY_GUIDE = (
    ("name", "the product, as on the Products sheet; these rows are simulated, so replace them with your own"),
    ("week", "for your own use: other columns are ignored"),
    ("retail_price", "the price charged in the period"),
    ("advertising_spend", "all the money spent on advertising the product in the period"),
    ("units", "units sold in the period"),
)


def template_sheets() -> list[Sheet]:
    example = load("example:coffee")
    guide = [
        ("Products", "name", "", "the product's name; one row a product, with one year as the unit of time", "unique"),
        *(_explained("Products", field) for field in PRODUCT_FIELDS),
        *(_explained("Channel", field) for field in CHANNEL_FIELDS),
        *(("History", name, "", meaning, "") for name, meaning in _HISTORY_GUIDE),
    ]
    return [
        *instance_sheets(example),
        Sheet("History", ("name", "week", *REQUIRED), _simulated_history(example)),
        Sheet("Guide", ("Sheet", "Column", "Symbol", "Meaning", "Valid"), guide),
    ]


def _explained(sheet: str, field: Field) -> tuple[str, ...]:
    rule = {
        "price_elasticity": "above advertising_elasticity + 1, without a minus sign",
        "production_ratio": "the sum of 1/production_ratio is at most 1",
    }.get(field.name, field.rule)
    empty = "" if field.required else f"; empty means {field.default or 'no limit'}"
    return sheet, field.name, field.symbol, field.meaning, rule + empty


def _simulated_history(example: Instance) -> list[tuple[str, str, float, int, int]]:
    rng, rows = np.random.default_rng(1), []
    curves = zip(example.demand_scale, example.price_elasticity, example.advertising_elasticity, strict=True)
    for name, cost, (k, alpha, beta) in zip(example.names, example.unit_cost, curves, strict=True):
        for week in range(1, _WEEKS + 1):
            price, spend = round(float(cost * rng.uniform(1.7, 3.2)), 2), int(rng.integers(15, 90))
            yearly = (k * price**-alpha * (spend * _WEEKS) ** beta) ** (1 / (1 + beta))
            rows.append((name, f"W{week:02d}", price, spend, round(yearly / _WEEKS * rng.lognormal(0, 0.06))))
    return rows
