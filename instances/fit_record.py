"""What an instance remembers of the fit that made it, so that advice can say how sure it is.

An error of the estimates is held as a few replicates: draws of the error, alike across products, whose mean square
is its variance. docs/fitting.md has the method, and docs/formats.md the saved form.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from stackelberg.base.messages import caution

from .fields import RECORD


@dataclass(frozen=True)
class CurveRecord:
    """Each of these holds k, α and β. The `errors` are replicates of log k, α and β.

    The `fitted` values show whether the curve was edited since. The `rival` is the other demand model's.
    """

    fitted: list[float]
    errors: list[list[float]]
    rival: list[float] | None = None


@dataclass(frozen=True)
class FitRecord:
    """`market_errors` are replicates of 1/M, and of a divisor of every k, each as a share.

    `freedom` is the replicates' degrees of freedom for a typical product.
    """

    products: dict[str, CurveRecord]
    freedom: float = 1.0
    market_size: float | None = None
    market_errors: list[list[float]] | None = None
    rival_market_size: float | None = None
    time_unit: str = ""
    currency: str = ""
    stores: int = 1
    periods: int = 0
    periods_today: int = 0
    controls: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    held_out_errors: dict[str, float] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"products": {name: asdict(curve) for name, curve in self.products.items()}}

    def cells(self, names: Sequence[str]) -> list[str | None]:
        """For a sheet: a cell a product, each complete, so that rows can be sorted, renamed and removed."""
        shared = {key: value for key, value in vars(self).items() if key != "products"}
        return [
            json.dumps(shared | asdict(self.products[name]), separators=(",", ":")) if name in self.products else None
            for name in names
        ]


def checked_record(raw: Any, names: Sequence[str], source: str) -> FitRecord | None:
    """From a record, its dictionary or its cells. No answer depends on it, so a damaged one is only warned of."""
    try:
        if isinstance(raw, list):
            raw = _from_cells(raw, names)
        if raw is None or isinstance(raw, FitRecord):
            return raw
        record = FitRecord(**raw | {"products": {name: CurveRecord(**c) for name, c in raw["products"].items()}})
        _check(record)
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError):
        caution(source, f"ignored its {RECORD}, which is damaged or mixes two fits. For intervals, run fit again.")
        return None
    return record


def _from_cells(cells: Sequence[Any], names: Sequence[str]) -> Mapping[str, Any] | None:
    products, shared = {}, set()
    for name, cell in zip(names, cells, strict=True):
        if cell:
            whole = json.loads(cell)
            products[name] = {part.name: whole.pop(part.name) for part in fields(CurveRecord)}
            shared.add(json.dumps(whole))
    if not products:
        return None
    (only,) = shared
    return json.loads(only) | {"products": products}


def _check(record: FitRecord) -> None:
    curves = record.products.values()
    errors = np.array([curve.errors for curve in curves], float)
    values = np.array([each for curve in curves for each in (curve.fitted, curve.rival or curve.fitted)], float)
    market = np.array(record.market_errors or np.zeros((2, errors.shape[-1])), float)
    sizes = [
        record.market_size or 1,
        record.rival_market_size or 1,
        record.stores,
        record.freedom - 0.99,
        *values[:, 0],
    ]
    counts = [record.periods, record.periods_today, *record.held_out_errors.values()]
    sound = (
        errors.shape[1:] == (3, market.shape[1]) and market.shape[0] == 2 and market.size and values.shape[1] == 3
        and all(np.isfinite(part).all() for part in (errors, values, market, sizes, counts)) and min(sizes) > 0
        and all(isinstance(t, str) for t in (record.time_unit, record.currency, *record.controls, *record.left_out))
    )  # fmt: skip
    if not sound:
        raise ValueError
