"""What a production cycle costs. A channel without one has the length None, and pays nothing."""

from dataclasses import dataclass

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.instances.instance import Instance


@dataclass(frozen=True, eq=False)
class CycleCosts:
    """`h` is ρ/2, and `stock_share` is 1/u."""

    h: float
    setup_cost: Array
    ordering_cost: Array
    stock_share: Array

    @classmethod
    def of(cls, instance: Instance) -> "CycleCosts":
        if instance.setup_cost is None or instance.ordering_cost is None or instance.production_ratio is None:
            nothing = np.zeros(len(instance))
            return cls(0.0, nothing, nothing, nothing)
        return cls(
            instance.holding_rate / 2, instance.setup_cost, instance.ordering_cost, 1 / instance.production_ratio
        )

    def retailer_holding(self, cycle: float | None) -> float:
        """As a share of a unit's value."""
        return 0.0 if cycle is None else self.h * cycle

    def manufacturer_holding(self, cycle: float | None) -> Array:
        return self.retailer_holding(cycle) * self.stock_share

    def setups(self, cycle: float | None) -> Array:
        """Per unit of time."""
        return self.setup_cost if cycle is None else self.setup_cost / cycle

    def orders(self, cycle: float | None) -> Array:
        return self.ordering_cost if cycle is None else self.ordering_cost / cycle
