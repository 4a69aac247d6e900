"""Both members' decisions, and the accounts that follow from them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, overload

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.instances.instance import Instance
from stackelberg.models.games.cycle import CycleCosts


class Product(NamedTuple):
    """A product that is priced out has no prices and no demand. Without a production cycle there are no lots."""

    name: str
    wholesale_price: float | None
    retail_price: float | None
    advertising: float | None
    demand: float
    lot_size: float | None


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Sequence[Product]):
    """A sequence of products that is held as arrays, with NaN for a price that does not exist."""

    names: tuple[str, ...]
    wholesale_price: Array
    retail_price: Array
    advertising: Array
    demand: Array
    cycle_time: float | None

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
        lot_size = None if self.cycle_time is None else (demand or 0.0) * self.cycle_time
        return Product(name, wholesale, retail, advertising, demand or 0.0, lot_size)


NO_PLAN = Plan((), np.empty(0), np.empty(0), np.empty(0), np.empty(0), math.nan)


def applicable(names: Iterable[str], plans: Iterable[Plan]) -> list[str]:
    """Those figures and budgets that mean something in one of these plans. Reports leave out the others."""
    traded, left_out = [plan for plan in plans if plan], set()
    if traded and all(plan.cycle_time is None for plan in traded):
        left_out |= {"cycle_time", "lot_size", "production_budget"}
    if traded and all((plan.advertising == 0).all() for plan in traded):
        left_out |= {"advertising", "advertising_budget"}
    return [name for name in names if name not in left_out]


def manufacturer_earnings(instance: Instance, plan: Plan) -> Array:
    """(2), product by product."""
    costs = CycleCosts.of(instance)
    unit_cost = instance.unit_cost * (1 + costs.manufacturer_holding(plan.cycle_time))
    return plan.times_demand(plan.wholesale_price) - unit_cost * plan.demand - costs.setups(plan.cycle_time)


def retailer_earnings(instance: Instance, plan: Plan) -> Array:
    """(4), product by product."""
    costs = CycleCosts.of(instance)
    purchases = plan.times_demand(plan.wholesale_price) * (1 + costs.retailer_holding(plan.cycle_time))
    purchases += instance.handling_cost * plan.demand
    return plan.revenue - plan.times_demand(plan.advertising) - purchases - costs.orders(plan.cycle_time)


def member_profits(instance: Instance, plan: Plan) -> tuple[float, float]:
    """The manufacturer's, and the retailer's."""
    return float(manufacturer_earnings(instance, plan).sum()), float(retailer_earnings(instance, plan).sum())


def spending(unit_cost: Array, plan: Plan) -> dict[str, float]:
    """The left sides of (3) and (5), by the name of the budget."""
    advertising = {"advertising_budget": float(plan.times_demand(plan.advertising).sum())}
    if plan.cycle_time is None:
        return advertising
    return {"production_budget": plan.cycle_time * float(unit_cost @ plan.demand), **advertising}


def smallest_profit(instance: Instance) -> float:
    """A profit below this is no trade: a billionth of the interest on one cycle's fixed costs, if there are any."""
    costs = CycleCosts.of(instance)
    return max(1e-9 * instance.holding_rate * float(costs.setup_cost.sum() + costs.ordering_cost.sum()), 1e-290)
