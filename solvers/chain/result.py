"""The result of a supply-chain game, and its saved form."""

from dataclasses import dataclass, field
from typing import Any

from ..notebook import data_frame, html_paragraphs, html_table
from ..results import Result
from . import wording
from .plan import NO_PLAN, Plan, Product


@dataclass(frozen=True, kw_only=True)
class GameResult(Result):
    """
    parameters: the four channel-wide values that the game was solved with.
    spending: how much of each budget the plan uses.
    budget_values: what one more unit of each budget is worth to the leader, where the optimum is proven.
    """

    leader: str
    wholesale_rule: str | None
    manufacturer_profit: float | None = None
    retailer_profit: float | None = None
    products: Plan = field(default_factory=lambda: NO_PLAN)
    parameters: dict[str, float | None] = field(default_factory=dict, repr=False)
    spending: dict[str, float] = field(default_factory=dict, repr=False)
    budget_values: dict[str, float] | None = field(default=None, repr=False)

    @property
    def cycle_time(self) -> float | None:
        return self.products.cycle_time if self.products else None

    @property
    def channel_profit(self) -> float | None:
        if self.manufacturer_profit is None or self.retailer_profit is None:
            return None
        return self.manufacturer_profit + self.retailer_profit

    def __str__(self) -> str:
        return wording.plain_text(self)

    def _repr_html_(self) -> str:
        products = html_table(wording.PRODUCT_HEADINGS, wording.product_rows(self.products)) if self.products else ""
        notes = html_paragraphs([wording.rows_left_out(self.products), *self.warnings])
        return html_table((), wording.summary(self), wording.title(self)) + products + notes

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each product."""
        return data_frame(Product._fields, self.products)

    def to_dict(self) -> dict[str, Any]:
        record = self._record()
        return {
            "format_version": record["format_version"],
            "leader": self.leader,
            "wholesale_rule": self.wholesale_rule,
            "manufacturer_profit": self.manufacturer_profit,
            "retailer_profit": self.retailer_profit,
            "cycle_time": self.cycle_time,
            **record,
            "parameters": self.parameters,
            "spending": self.spending,
            "budget_values": self.budget_values,
            "products": [product._asdict() for product in self.products],
        }


def by_role(leader: str, manufacturer_profit: float, retailer_profit: float) -> dict[str, Any]:
    """The fields of a result that hold profits."""
    first, second = (manufacturer_profit, retailer_profit)[:: 1 if leader == "manufacturer" else -1]
    return {
        "manufacturer_profit": manufacturer_profit,
        "retailer_profit": retailer_profit,
        "leader_objective": first,
        "follower_objectives": (second,),
    }
