"""Estimate demand curves from a sales history."""

import math
from collections.abc import Sequence
from numbers import Real

from threadpoolctl import threadpool_limits

from stackelberg.analysis import fitting
from stackelberg.analysis.demand.observed import periods_today
from stackelberg.analysis.demand.shelf import DEMAND_MODELS, Report, estimated
from stackelberg.base.errors import UsageError
from stackelberg.base.messages import shown, suggestion
from stackelberg.instances.fit_record import FitRecord
from stackelberg.instances.history import read_history
from stackelberg.instances.periods import DAYS, unit_of
from stackelberg.instances.readers import Dialect, Source
from stackelberg.instances.roles import Named

from .presentable import Presentable


class Fit(fitting.Fit, Presentable):
    """Each product's estimates. `instance` joins them to a cost sheet."""


def fit(
    history: Source, *, period_length: float = 1.0, encoding: str | None = None, decimal: str | None = None,
    sheet: str | None = None, columns: Named | None = None, controls: Sequence[str] | None = None,
    demand: str = "separate",
) -> Fit:  # fmt: skip
    """Estimate each product's demand from a file or a DataFrame with rows of retail_price and units.

    period_length: a row's length in the instance's unit of time, such as 1/52 for weeks in a yearly model.
    It multiplies any column of that name.
    columns: the heading for a role, such as {"units": "Cartons"}, or None for no column. Several spends add up.
    controls: the headings of columns that also move sales, such as a promotion or a season.
    demand: "separate" curves, or a "market" in which the products compete.
    """
    dialect = Dialect(encoding, decimal, sheet)
    return reported_fit(history, period_length, dialect, columns, () if controls is None else controls, demand)


def reported_fit(
    source: Source, period_length: float, dialect: Dialect, columns: Named | None, controls: Sequence[str],
    demand: str, report: Report = lambda *_: None,
) -> Fit:  # fmt: skip
    if not (isinstance(period_length, Real) and 0 < period_length < math.inf):
        raise UsageError(f"period_length is {shown(period_length)}. Give a number above 0, such as 1/52.")
    if demand not in DEMAND_MODELS:
        raise UsageError(f"Unknown demand {shown(demand)}. {suggestion(demand, DEMAND_MODELS)}")
    report("reading", None)
    history = read_history(source, dialect, columns, controls)
    # The matrices are small, and threads that wait for a busy core make them many times slower.
    with threadpool_limits(1):
        shelf = estimated(history, period_length, demand, report)
    known = history.period_unit and "period_length" not in history.columns
    about = FitRecord(
        {},
        time_unit=unit_of(DAYS[history.period_unit] / period_length) if known else "",
        currency=history.currency,
        stores=len(history.stores),
        periods=history.periods,
        periods_today=periods_today(history.periods),
        controls=[control.heading for control in history.controls],
    )
    taken = {role: headings if len(headings) > 1 else headings[0] for role, headings in history.columns.items()}
    return Fit(tuple(shelf.estimates), float(period_length), taken, demand, shelf, about)
