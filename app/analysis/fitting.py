"""A history's estimates, and the instance that they make with a cost sheet."""

import os
from dataclasses import asdict, dataclass, field
from typing import Any

from stackelberg.base.messages import caution, listed, shown
from stackelberg.instances.errors import InstanceError
from stackelberg.instances.fields import CYCLE_NAMES, DEMAND_NAMES
from stackelberg.instances.history import as_it_looks
from stackelberg.instances.instance import Instance
from stackelberg.instances.readers import Dialect, checked_overrides, read_columns
from stackelberg.instances.sheets.header import Needs
from stackelberg.solvers.results import FORMAT_VERSION

from .regression import Estimate

_COSTS = Needs(("name", "unit_cost"), CYCLE_NAMES)


@dataclass(frozen=True)
class Fit:
    """`columns` gives the heading that was read for each role, or a list where several spends were added."""

    products: tuple[Estimate, ...]
    period_length: float
    columns: dict[str, str | list[str]] = field(default_factory=dict)

    @property
    def warnings(self) -> list[str]:
        return [f"{shown(product.name)}: {warning}" for product in self.products for warning in product.warnings]

    @property
    def estimated(self) -> tuple[str, ...]:
        """The curve's parameters, without β if only prices were fitted."""
        betas = {product.advertising_elasticity for product in self.products}
        prices_only = betas - {None} == {0} or (bool(self.columns) and "advertising_spend" not in self.columns)
        return tuple(name for name in DEMAND_NAMES if not (prices_only and name == "advertising_elasticity"))

    def to_dict(self) -> dict[str, Any]:
        head = {"format_version": FORMAT_VERSION, "period_length": self.period_length, "warnings": self.warnings}
        return head | {"columns": self.columns, "products": [asdict(product) for product in self.products]}

    def instance(
        self, costs: str | os.PathLike[str], *, price_limits: bool = True, encoding: str | None = None,
        decimal: str | None = None, sheet: str | None = None, **channel: float | None,
    ) -> Instance:  # fmt: skip
        """The products of a cost sheet, with these estimates. The other options are those of `load`.

        With `price_limits`, an advertised product without a max_retail_price gets the highest price in its history.
        A product with no usable estimate needs its own demand values in the cost sheet.
        """
        overrides, faults = checked_overrides(channel), list[str]()
        columns, places = read_columns(costs, Dialect(encoding, decimal, sheet), _COSTS, faults)
        names, estimates = columns["names"], {as_it_looks(product.name): product for product in self.products}
        if self.columns and "name" not in self.columns and len(names) == 1 and isinstance(names[0], str):
            estimates = {as_it_looks(names[0]): self.products[0]}
        for key in (*DEMAND_NAMES, "max_retail_price"):
            columns[key] = list(columns[key] or [None] * len(names))
        unfitted, missing, overruled = [], [], []
        for i, name in enumerate(names):
            found = estimates.pop(as_it_looks(name), None) if isinstance(name, str) else None
            if found and found.usable:
                if columns["advertising_elasticity"][i] and not found.advertising_elasticity:
                    overruled.append(name)
                for key in DEMAND_NAMES:
                    columns[key][i] = getattr(found, key)
            elif columns["demand_scale"][i] is not None and columns["price_elasticity"][i] is not None:
                unfitted.append(name)
            elif isinstance(name, str):
                reason = "its estimate is not usable" if found else "the history has no product of that name"
                missing.append(
                    f"product {shown(name)}: {reason}. Give its demand_scale, price_elasticity and any "
                    "advertising_elasticity here, or remove it."
                )
            # Without advertising, a ceiling would let a leading manufacturer charge the retailer anything.
            limited = price_limits and columns["advertising_elasticity"][i] and columns["max_retail_price"][i] is None
            if limited and found and found.price_range:
                columns["max_retail_price"][i] = found.price_range[1]
        if missing:
            raise InstanceError(str(costs), [*faults, *missing])
        if unfitted:
            caution(costs, f"kept its own demand values for {listed(unfitted)}, which have no usable estimate.")
        if overruled:
            caution(costs, f"set advertising_elasticity to 0 for {listed(overruled)}, as the history cannot tell it.")
        if estimates:
            caution(costs, f"has no costs for {listed(list(estimates))}, which the instance therefore leaves out.")
        return Instance(columns | overrides, str(costs), faults, places)
