"""Both members' decisions, and the accounts that follow from them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, overload

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.instances.instance import Instance


class Product(NamedTuple):
    """A product that is priced out has no prices and no demand."""

    name: str
    wholesale_price: float | None
    retail_price: float | None
    advertising: float | None
    demand: float
    lot_size: float


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Sequence[Product]):
    """A sequence of products that is held as arrays, with NaN for a price that does not exist."""

    names: tuple[str, ...]
    wholesale_price: Array
    retail_price: Array
    advertising: Array
    demand: Array
    cycle_time: float

    @property
    def revenue(self) -> Array:
        return self.times_demand(self.retail_price)

    def times_demand(self, per_unit: Array) -> Array:
        return np.where(np.isnan(per_unit), 0.0, per_unit * self.demand)

    def largest(self, count: int) -> list[Product]:
        """All products in their own order if they fit, and otherwise those with the most revenue."""
        if len(self) <= count:
            return list(self)
        return [self[i] for i in np.argsort(-self.revenue, kind="stable")[:count].tolist()]

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[Product]:
        columns = (self.wholesale_price, self.retail_price, self.advertising, self.demand)
        return map(self._product, self.names, *(column.tolist() for column in columns))

    @overload
    def __getitem__(self, index: int) -> Product: ...
    @overload
    def __getitem__(self, index: slice) -> list[Product]: ...
    def __getitem__(self, index: int | slice) -> Product | list[Product]:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        columns = (self.wholesale_price, self.retail_price, self.advertising, self.demand)
        return self._product(self.names[index], *(float(column[index]) for column in columns))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plan) and list(self) == list(other)

    def __repr__(self) -> str:
        return repr(list(self)) if len(self) <= 20 else f"<{len(self):,} products>"

    def _product(self, name: str, *numbers: Any) -> Product:
        wholesale, retail, advertising, demand = (None if math.isnan(n) else n for n in numbers)
        return Product(name, wholesale, retail, advertising, demand or 0.0, (demand or 0.0) * self.cycle_time)


NO_PLAN = Plan((), np.empty(0), np.empty(0), np.empty(0), np.empty(0), math.nan)


def manufacturer_earnings(instance: Instance, plan: Plan) -> Array:
    """(2), product by product."""
    holding = instance.holding_rate * plan.cycle_time / (2 * instance.production_ratio)
    margin = plan.times_demand(plan.wholesale_price) - instance.unit_cost * (1 + holding) * plan.demand
    return margin - instance.setup_cost / plan.cycle_time


def retailer_earnings(instance: Instance, plan: Plan) -> Array:
    """(4), product by product."""
    purchases = plan.times_demand(plan.wholesale_price) * (1 + instance.holding_rate * plan.cycle_time / 2)
    margin = plan.revenue - plan.times_demand(plan.advertising) - purchases
    return margin - instance.ordering_cost / plan.cycle_time


def spending(instance: Instance, plan: Plan) -> dict[str, float]:
    """The left sides of (3) and (5), by the name of the budget."""
    return {
        "production_budget": plan.cycle_time * float(instance.unit_cost @ plan.demand),
        "advertising_budget": float(plan.times_demand(plan.advertising).sum()),
    }


def smallest_profit(instance: Instance) -> float:
    """A profit below this is no trade: a billionth of the interest on one cycle's fixed costs."""
    return 1e-9 * instance.holding_rate * float(instance.setup_cost.sum() + instance.ordering_cost.sum())
