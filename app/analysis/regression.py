"""Estimate one product's demand curve: log D = (log k − α log p + β log S)/(1 + β), with S the total spend.

Where the spend cannot tell β, the product counts as not advertised, and β is 0.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy

from stackelberg.base.arrays import Array
from stackelberg.instances.fields import DEMAND_NAMES
from stackelberg.instances.history import Sales

_FEWEST_PERIODS = 4
# Less independent variation than this, in logarithms, is rounding to the cent.
_ROUNDING = 2e-3
_MOVED_TOGETHER = "Cannot identify any value, because price and spend always moved together. Vary them separately."

Interval = tuple[float, float]


class _Line(NamedTuple):
    """The coefficients are those of 1, log p if it varied, and lastly log S. `quantile` is Student's, for 95%."""

    coefficients: Array
    covariance: Array
    quantile: float
    r_squared: float | None
    residual_sd: float


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A value that the data cannot identify is None. `usable` says that all three are valid in an instance.

    intervals: 95%, and None where the data leave one unbounded or the value was not estimated.
    residual_sd: the scatter of log sales about the curve; 0.1 is about 10%.
    """

    name: str
    demand_scale: float | None = None
    price_elasticity: float | None = None
    advertising_elasticity: float | None = None
    usable: bool = False
    standard_errors: dict[str, float | None] = field(default_factory=lambda: dict.fromkeys(DEMAND_NAMES))
    intervals: dict[str, Interval | None] = field(default_factory=lambda: dict.fromkeys(DEMAND_NAMES))
    r_squared: float | None = None
    residual_sd: float | None = None
    periods: int = 0
    periods_left_out: int = 0
    price_range: Interval | None = None
    warnings: tuple[str, ...] = ()


def estimate(name: str, sales: Sales, period_length: float) -> Estimate:
    sold, length = sales.units > 0, sales.period_length * period_length
    priced, spent = sold & ~np.isnan(sales.retail_price), sales.advertising_spend > 0
    log_spend = np.log((sales.advertising_spend / length)[priced & spent])
    advertised = len(log_spend) >= _FEWEST_PERIODS and log_spend.std() >= _ROUNDING
    reasons = {"no sales": ~sold, "no spend": priced & ~spent & advertised, "no price": sold & ~priced}
    kept = ~np.any(list(reasons.values()), axis=0)
    price = sales.retail_price[kept]
    found = Estimate(
        name=name,
        periods=int(kept.sum()),
        periods_left_out=int((~kept).sum()),
        price_range=(float(price.min()), float(price.max())) if kept.any() else None,
    )
    if not kept.all():
        counts = ", ".join(f"{mask.sum()} with {reason}" for reason, mask in reasons.items() if mask.any())
        found = _noted(found, f"Left out periods that the curve cannot explain: {counts}.")
    if found.periods < _FEWEST_PERIODS:
        return _noted(
            found, f"Cannot identify the curve from {found.periods} usable periods. It needs {_FEWEST_PERIODS} or more."
        )
    log_price, log_demand = np.log(price), np.log(sales.units[kept] / length[kept])
    if advertised:
        return _with_advertising(found, log_price, log_spend, log_demand)
    return _price_only(found, log_price, spent[kept].astype(float), log_demand)


def _price_only(found: Estimate, price: Array, spent: Array, demand: Array) -> Estimate:
    """`price` and `demand` are logarithms. `spent` is 1 in periods with a spend, and 0 in the others."""
    on_and_off = spent.std() > 0
    if price.std() < _ROUNDING:
        return _noted(found, "Cannot identify any value, because the price hardly changed. Vary it.")
    if on_and_off and _scatter(price, spent) < _ROUNDING:
        return _noted(found, _MOVED_TOGETHER)
    if on_and_off:
        found = _noted(
            found,
            "The spend was only on or off, and sales without it contradict the curve. So it served as a control: "
            "the product counts as not advertised, and demand_scale holds for the usual share of periods with spend.",
        )
    elif spent.any():
        found = _noted(
            found,
            "The spend never changed, so its effect cannot be told. The product counts as not advertised, "
            "and profits leave that spend out.",
        )
    line = _least_squares([price, *[spent - spent.mean()] * bool(on_and_off)], demand)
    # With β = 0 the coefficient of log S is exactly 0.
    line = line._replace(coefficients=np.append(line.coefficients, 0), covariance=np.pad(line.covariance, (0, 1)))
    found = replace(found, advertising_elasticity=0.0, r_squared=line.r_squared, residual_sd=line.residual_sd)
    return _judged(_with_price_terms(found, line))


def _with_advertising(found: Estimate, price: Array, spend: Array, demand: Array) -> Estimate:
    """The arguments are logarithms."""
    fixed_price = price.std() < _ROUNDING
    if not fixed_price and min(_scatter(price, spend), _scatter(spend, price)) < _ROUNDING:
        return _noted(found, _MOVED_TOGETHER)
    line = _least_squares([spend] if fixed_price else [price, spend], demand)
    found = replace(found, r_squared=line.r_squared, residual_sd=line.residual_sd)

    # Each parameter is a coefficient divided by 1 − (that of log S), which is 1/(1 + β).
    noise = line.quantile * math.sqrt(line.covariance[-1, -1]) * (line.residual_sd < 1e-2)
    if abs(1 - line.coefficients[-1]) < max(_ROUNDING, noise):
        return _noted(
            found,
            "Cannot identify any value, because spend merely followed sales, as a fixed amount a unit or a share "
            "of revenue. Set the spend independently for some periods.",
        )
    found = _with(found, {"advertising_elasticity": _ratio(line, -1, 1)})
    if fixed_price:
        return _noted(
            found, "Cannot identify price_elasticity or demand_scale, because the price hardly changed. Vary it."
        )
    return _judged(_with_price_terms(found, line))


def _least_squares(causes: list[Array], demand: Array) -> _Line:
    design = np.column_stack([np.ones(len(demand)), *causes])
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ demand
    residuals, freedom = demand - design @ coefficients, len(demand) - design.shape[1]
    variance = float(residuals @ residuals / freedom)
    explained = float(1 - residuals.var() / demand.var()) if demand.var() > 1e-24 else None
    quantile = float(scipy.special.stdtrit(freedom, 0.975))
    return _Line(coefficients, variance * inverse @ inverse.T, quantile, explained, math.sqrt(variance))


def _with_price_terms(found: Estimate, line: _Line) -> Estimate:
    found = _with(found, {"price_elasticity": _ratio(line, 1, -1)})
    log_k, error, ends = _ratio(line, 0, 1)
    if abs(log_k) >= 650:
        return found
    interval = (math.exp(ends[0]), math.exp(ends[1])) if ends and ends[1] < 700 else None
    return _with(found, {"demand_scale": (math.exp(log_k), math.exp(log_k) * error, interval)})


def _scatter(values: Array, cause: Array) -> float:
    """The spread of `values` that `cause` does not explain."""
    return float(values.std() * math.sqrt(max(1 - np.corrcoef(values, cause)[0, 1] ** 2, 0)))


def _ratio(line: _Line, index: int, sign: int) -> tuple[float, float, Interval | None]:
    """The value, its standard error by the delta method, and Fieller's interval, which is exact for a ratio."""
    coefficients, covariance, quantile = line.coefficients, line.covariance, line.quantile
    top, bottom = sign * float(coefficients[index]), 1 - float(coefficients[-1])
    of_top, of_bottom, shared = covariance[index, index], covariance[-1, -1], -sign * covariance[index, -1]
    value = top / bottom
    spread = max(of_top - 2 * value * shared + value**2 * of_bottom, 0.0)
    # The interval is every value + d with (d·bottom)² ≤ t² Var(top − (value + d)·bottom).
    curvature, tilt = bottom**2 - quantile**2 * of_bottom, quantile**2 * (value * of_bottom - shared)
    if curvature <= 0:
        return value, math.sqrt(spread) / abs(bottom), None
    centre, half = value + tilt / curvature, math.sqrt(tilt**2 + curvature * quantile**2 * spread) / curvature
    return value, math.sqrt(spread) / abs(bottom), (float(centre - half), float(centre + half))


def _with(found: Estimate, ratios: dict[str, tuple[float, float, Interval | None]]) -> Estimate:
    values, errors, intervals = (dict(zip(ratios, part, strict=True)) for part in zip(*ratios.values(), strict=True))
    return replace(
        found, **values, standard_errors=found.standard_errors | errors, intervals=found.intervals | intervals
    )


def _judged(found: Estimate) -> Estimate:
    alpha, beta = found.price_elasticity or 0.0, found.advertising_elasticity or 0.0
    advertised = found.standard_errors["advertising_elasticity"] is not None
    of_alpha, of_beta = found.intervals["price_elasticity"], found.intervals["advertising_elasticity"]
    faults = []
    if of_alpha is None or (advertised and of_beta is None) or found.demand_scale is None:
        faults.append(
            "Cannot identify the curve: the 95% intervals have no bounds. Add periods, or vary the inputs more."
        )
    if advertised and not 0 < beta < 1:
        faults.append(
            f"advertising_elasticity is estimated at {beta:.3g}, and the model needs it between 0 and 1. "
            "Add periods, or look for spend that was raised whenever sales were low or high."
        )
    if alpha <= beta + 1:
        faults.append(
            f"price_elasticity is estimated at {alpha:.3g}, which breaks price_elasticity > advertising_elasticity "
            f"+ 1 = {beta + 1:.3g}: profit would rise with the price for ever. Test higher prices."
        )
    if faults or of_alpha is None:
        return _noted(found, *faults)
    doubts = []
    if of_alpha[0] <= beta + 1:
        doubts.append(
            f"price_elasticity is weakly identified: it may be as low as {of_alpha[0]:.3g}, where no price is too "
            "high. Add periods, or vary the price more."
        )
    if of_beta and of_beta[0] <= 0:
        doubts.append(
            "advertising_elasticity is weakly identified: the data cannot tell it from 0. Vary the spend more."
        )
    return _noted(replace(found, usable=True), *doubts)


def _noted(found: Estimate, *warnings: str) -> Estimate:
    return replace(found, warnings=(*found.warnings, *warnings))
