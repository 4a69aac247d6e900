"""A history's estimates, and the instance that they make with a cost sheet."""

import os
from dataclasses import asdict, dataclass
from typing import Any

from stackelberg.base.messages import caution, listed, shown
from stackelberg.instances.errors import InstanceError
from stackelberg.instances.fields import DEMAND_NAMES, PRODUCT_FIELDS
from stackelberg.instances.history import as_it_looks
from stackelberg.instances.instance import Instance
from stackelberg.instances.readers import Dialect, checked_overrides, read_columns
from stackelberg.solvers.results import FORMAT_VERSION

from .regression import Estimate

_COSTS = [field.name for field in PRODUCT_FIELDS if field.required and field.name not in DEMAND_NAMES]


@dataclass(frozen=True)
class Fit:
    products: tuple[Estimate, ...]
    period_length: float

    @property
    def warnings(self) -> list[str]:
        return [f"{shown(product.name)}: {warning}" for product in self.products for warning in product.warnings]

    def to_dict(self) -> dict[str, Any]:
        head = {"format_version": FORMAT_VERSION, "period_length": self.period_length, "warnings": self.warnings}
        return head | {"products": [asdict(product) for product in self.products]}

    def instance(
        self, costs: str | os.PathLike[str], *, price_limits: bool = True, encoding: str | None = None,
        decimal: str | None = None, sheet: str | None = None, **channel: float | None,
    ) -> Instance:  # fmt: skip
        """The products of a cost sheet, with these estimates. The other options are those of `load`.

        With `price_limits`, a product without a max_retail_price gets the highest price in its history.
        A product with no usable estimate needs its own three demand values in the cost sheet.
        """
        overrides, faults = checked_overrides(channel), list[str]()
        columns, places = read_columns(costs, Dialect(encoding, decimal, sheet), _COSTS, faults)
        names, estimates = columns["names"], {as_it_looks(product.name): product for product in self.products}
        for field in (*DEMAND_NAMES, "max_retail_price"):
            columns[field] = list(columns[field] or [None] * len(names))
        unfitted, missing = [], []
        for i, name in enumerate(names):
            found = estimates.pop(as_it_looks(name), None) if isinstance(name, str) else None
            if found and found.usable:
                for field in DEMAND_NAMES:
                    columns[field][i] = getattr(found, field)
            elif all(columns[field][i] is not None for field in DEMAND_NAMES):
                unfitted.append(name)
            else:
                reason = "its estimate is not usable" if found else "the history has no product of that name"
                missing.append(
                    f"product {shown(name)}: {reason}. Give its {', '.join(DEMAND_NAMES)} here, or remove it."
                )
            if price_limits and found and found.price_range and columns["max_retail_price"][i] is None:
                columns["max_retail_price"][i] = found.price_range[1]
        if missing:
            raise InstanceError(str(costs), [*faults, *missing])
        if unfitted:
            caution(costs, f"kept its own demand values for {listed(unfitted)}, which have no usable estimate.")
        if estimates:
            caution(costs, f"has no costs for {listed(list(estimates))}, which the instance therefore leaves out.")
        return Instance(columns | overrides, str(costs), faults, places)
