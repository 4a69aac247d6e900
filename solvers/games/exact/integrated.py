"""The integrated channel: one owner of both members, with stock valued at cost."""

from dataclasses import dataclass, field
from typing import Any

from stackelberg.base.arrays import Array
from stackelberg.base.messages import number
from stackelberg.base.notebook import html_paragraphs
from stackelberg.instances.instance import Instance
from stackelberg.models.games.cycle import CycleCosts
from stackelberg.solvers.games import plan_table
from stackelberg.solvers.games.outcomes import price_warnings
from stackelberg.solvers.games.plan import NO_PLAN, Plan, smallest_profit, spending
from stackelberg.solvers.results import FORMAT_VERSION, OPTIMALITY_GAP, Status
from stackelberg.solvers.search.stop import Budget

from .branching import prove
from .method import plan_at, values_by_budget
from .retail import RetailRelaxation


@dataclass(frozen=True, kw_only=True)
class IntegratedResult:
    """The products have no wholesale price. Without trade, `channel_profit` is None."""

    status: Status
    upper_bound: float
    channel_profit: float | None = None
    products: Plan = field(default_factory=lambda: NO_PLAN)
    spending: dict[str, float] = field(default_factory=dict)
    budget_values: dict[str, float] | None = None
    warnings: tuple[str, ...] = ()

    @property
    def cycle_time(self) -> float | None:
        return self.products.cycle_time if self.products else None

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each product."""
        return plan_table.product_frame(self.products)

    def _repr_html_(self) -> str:
        caption = f"Integrated channel: {self.status.replace('_', ' ')}, profit {number(self.channel_profit)}"
        notes = html_paragraphs([plan_table.rows_left_out(self.products), *self.warnings])
        return plan_table.product_html(self.products, caption) + notes

    def to_dict(self) -> dict[str, Any]:
        products = [product._asdict() for product in self.products]
        head = {"format_version": FORMAT_VERSION, "cycle_time": self.cycle_time}
        return head | vars(self) | {"warnings": list(self.warnings), "products": products}


def integrated(instance: Instance) -> IntegratedResult:
    """The proven best plan for one owner, within both budgets and the retail price limits."""
    relaxation, least = RetailRelaxation(instance, "integrated"), smallest_profit(instance)
    proof = prove(relaxation, least, Budget(None, None, ()))
    if proof.best.profit <= least:
        warning = "Even one owner of both members cannot make a profit."
        return IntegratedResult(status="no_profitable_trade", upper_bound=proof.upper_bound, warnings=(warning,))
    plan = plan_at(instance, proof.best, "integrated")
    profit = float(channel_earnings(instance, plan).sum())
    proven = profit >= proof.upper_bound * (1 - OPTIMALITY_GAP)
    return IntegratedResult(
        status="optimal" if proven else "feasible",
        upper_bound=proof.upper_bound,
        channel_profit=profit,
        products=plan,
        spending=spending(instance.unit_cost, plan),
        budget_values=values_by_budget(instance, relaxation, proof) if proven else None,
        warnings=tuple(price_warnings(plan, instance.unit_cost)),
    )


def channel_earnings(instance: Instance, plan: Plan) -> Array:
    costs, cycle = CycleCosts.of(instance), plan.cycle_time
    holding = costs.retailer_holding(cycle) + costs.manufacturer_holding(cycle)
    margin = plan.times_demand(plan.retail_price - plan.advertising) - instance.unit_cost * (1 + holding) * plan.demand
    return margin - costs.setups(cycle) - costs.orders(cycle)
