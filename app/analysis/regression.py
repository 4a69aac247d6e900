"""Estimate one product's demand curve: log D = (log k − α log p + β log S)/(1 + β), with S the total spend."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from stackelberg.base.arrays import Array
from stackelberg.instances.fields import DEMAND_NAMES
from stackelberg.instances.history import Sales

_FEWEST_PERIODS = 4
# Less independent variation than this, in logarithms, is rounding to the cent.
_ROUNDING = 2e-3

Interval = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A value that the data cannot identify is None. `usable` says that all three are valid in an instance.

    intervals: 95%, and None where the data leave one unbounded.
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
    reasons = {
        "no sales": ~(sales.units > 0),
        "no spend": (sales.units > 0) & ~(sales.advertising_spend > 0),
        "no price": (sales.units > 0) & (sales.advertising_spend > 0) & np.isnan(sales.retail_price),
    }
    kept = ~np.any(list(reasons.values()), axis=0)
    price, length = sales.retail_price[kept], sales.period_length[kept] * period_length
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
    spend, units = sales.advertising_spend[kept], sales.units[kept]
    return _regressed(found, np.log(price), np.log(spend / length), np.log(units / length))


def _regressed(found: Estimate, price: Array, spend: Array, demand: Array) -> Estimate:
    """The arguments are logarithms."""
    if spend.std() < _ROUNDING:
        both = "price and " * bool(price.std() < _ROUNDING)
        return _noted(found, f"Cannot identify any value, because {both}advertising spend hardly changed. Vary it.")
    fixed_price = price.std() < _ROUNDING
    if not fixed_price and min(_scatter(price, spend), _scatter(spend, price)) < _ROUNDING:
        return _noted(
            found, "Cannot identify any value, because price and spend always moved together. Vary them separately."
        )
    design = np.column_stack([np.ones(len(price)), *([] if fixed_price else [price]), spend])
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ demand
    residuals, freedom = demand - design @ coefficients, len(demand) - design.shape[1]
    variance = float(residuals @ residuals / freedom)
    covariance, quantile = variance * inverse @ inverse.T, float(scipy.special.stdtrit(freedom, 0.975))
    explained = float(1 - residuals.var() / demand.var()) if demand.var() > 1e-24 else None
    found = replace(found, r_squared=explained, residual_sd=math.sqrt(variance))

    # Each parameter is a coefficient divided by 1 − (that of log S), which is 1/(1 + β).
    if abs(1 - coefficients[-1]) < max(_ROUNDING, quantile * math.sqrt(covariance[-1, -1]) * (variance < 1e-4)):
        return _noted(
            found,
            "Cannot identify any value, because spend merely followed sales, as a fixed amount a unit or a share "
            "of revenue. Set the spend independently for some periods.",
        )
    beta = _ratio(coefficients, covariance, -1, 1, quantile)
    if fixed_price:
        found = _with(found, {"advertising_elasticity": beta})
        return _noted(
            found, "Cannot identify price_elasticity or demand_scale, because the price hardly changed. Vary it."
        )
    alpha, (log_k, error, ends) = (_ratio(coefficients, covariance, i, sign, quantile) for i, sign in ((1, -1), (0, 1)))
    found = _with(found, {"price_elasticity": alpha, "advertising_elasticity": beta})
    if abs(log_k) < 650:
        interval = (math.exp(ends[0]), math.exp(ends[1])) if ends and ends[1] < 700 else None
        found = _with(found, {"demand_scale": (math.exp(log_k), math.exp(log_k) * error, interval)})
    return _judged(found, alpha[0], beta[0])


def _scatter(values: Array, cause: Array) -> float:
    """The spread of `values` that `cause` does not explain."""
    return float(values.std() * math.sqrt(max(1 - np.corrcoef(values, cause)[0, 1] ** 2, 0)))


def _ratio(
    coefficients: Array, covariance: Array, index: int, sign: int, quantile: float
) -> tuple[float, float, Interval | None]:
    """The value, its standard error by the delta method, and Fieller's interval, which is exact for a ratio."""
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


def _judged(found: Estimate, alpha: float, beta: float) -> Estimate:
    of_alpha, of_beta = found.intervals["price_elasticity"], found.intervals["advertising_elasticity"]
    faults = []
    if of_alpha is None or of_beta is None or found.demand_scale is None:
        faults.append(
            "Cannot identify the curve: the 95% intervals have no bounds. Add periods, or vary the spend more."
        )
    if not 0 < beta < 1:
        faults.append(
            f"advertising_elasticity is estimated at {beta:.3g}, and the model needs it between 0 and 1. "
            "Add periods, or look for spend that was raised whenever sales were low or high."
        )
    if alpha <= beta + 1:
        faults.append(
            f"price_elasticity is estimated at {alpha:.3g}, which breaks price_elasticity > advertising_elasticity "
            f"+ 1 = {beta + 1:.3g}: profit would rise with the price for ever. Test higher prices."
        )
    if faults or of_alpha is None or of_beta is None:
        return _noted(found, *faults)
    doubts = []
    if of_alpha[0] <= beta + 1:
        doubts.append(
            f"price_elasticity is weakly identified: it may be as low as {of_alpha[0]:.3g}, where no price is too "
            "high. Add periods, or vary the price more."
        )
    if of_beta[0] <= 0:
        doubts.append(
            "advertising_elasticity is weakly identified: the data cannot tell it from 0. Vary the spend more."
        )
    return _noted(replace(found, usable=True), *doubts)


def _noted(found: Estimate, *warnings: str) -> Estimate:
    return replace(found, warnings=(*found.warnings, *warnings))
