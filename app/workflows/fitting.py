"""Estimate demand curves from a sales history."""

import math
import os
from numbers import Real

from stackelberg.analysis import fitting
from stackelberg.analysis.regression import estimate
from stackelberg.base.errors import UsageError
from stackelberg.base.messages import shown
from stackelberg.instances.history import read_history
from stackelberg.instances.readers import Dialect
from stackelberg.instances.roles import Named

from .presentable import Presentable


class Fit(fitting.Fit, Presentable):
    """Each product's estimates. `instance` joins them to a cost sheet."""


def fit(
    history: str | os.PathLike[str], *, period_length: float = 1.0, encoding: str | None = None,
    decimal: str | None = None, sheet: str | None = None, columns: Named | None = None,
) -> Fit:  # fmt: skip
    """Estimate each product's demand from rows of retail_price and units, with any name and advertising_spend.

    period_length: a row's length in the instance's unit of time, such as 1/52 for weeks in a yearly model.
    It multiplies any column of that name.
    columns: the heading for a role, such as {"units": "Cartons"}, or None for no column. Several spends add up.
    """
    if not (isinstance(period_length, Real) and 0 < period_length < math.inf):
        raise UsageError(f"period_length is {shown(period_length)}. Give a number above 0, such as 1/52.")
    read = read_history(history, Dialect(encoding, decimal, sheet), columns)
    estimates = tuple(estimate(name, sales, period_length) for name, sales in read.products.items())
    taken = {role: headings if len(headings) > 1 else headings[0] for role, headings in read.columns.items()}
    return Fit(estimates, float(period_length), taken)
