"""Proofs with price limits and with a market: their growth, and SCIP beside them."""

import tracemalloc
from statistics import median
from time import perf_counter

import numpy as np
import pyscipopt as scip
from common import machine, reference_instance

import stackelberg
from stackelberg.models.games import game_for

NO_CYCLE = dict.fromkeys(["setup_cost", "ordering_cost", "production_ratio", "production_budget"])
SCIP_SECONDS = 60


def exactly(data: stackelberg.Instance, leader: str, repeats: int) -> tuple[float, stackelberg.Result]:
    results = [stackelberg.solve(game_for(data, leader), "exact") for _ in range(repeats)]
    return median(result.seconds for result in results), results[0]


def megabytes(data: stackelberg.Instance, leader: str) -> float:
    tracemalloc.start()
    exactly(data, leader, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def shelves(products: int) -> dict[str, stackelberg.Instance]:
    return {
        "no limits": stackelberg.generate(products),
        "retail limits": stackelberg.generate(products, extras=["retail-limits"]),
        "market": stackelberg.generate(products, extras=["market"]).replace(**NO_CYCLE),
    }


class SingleLevel:
    """The manufacturer-led game with the retailer's closed form, and with bounds derived from the data.

    SCIP is spared the condition that μ > 1 only where the advertising budget is spent, and is told that T ≤ 100.
    """

    def __init__(self, data: stackelberg.Instance) -> None:
        self.data, self.model = data, scip.Model()
        self.model.hideOutput()
        self.model.setParams({"limits/gap": 1e-6, "limits/time": SCIP_SECONDS})
        alpha, self.beta = data.price_elasticity, data.advertising_elasticity
        self.e = e = alpha - self.beta
        self.k = data.demand_scale * (alpha / (e - 1)) ** -alpha * (self.beta / (e - 1)) ** self.beta
        self.kink = data.max_retail_price * (e - 1) / alpha
        self.dearest = np.minimum(data.highest_tested_price * (e - 1) / alpha, self.kink)
        cheapest = np.maximum(data.unit_cost + data.handling_cost, data.lowest_tested_price * (e - 1) / alpha)
        self.cheapest = np.minimum(cheapest, self.dearest)
        self.most_units = self.k * self.cheapest**-e
        self.most_margin = self.most_units * self.cheapest / (e - 1)
        spend = self.beta @ self.most_margin / (data.advertising_budget or np.inf)
        self.mu = self.model.addVar(lb=1, ub=max(spend, 1)) if spend > 1 else 1

    def variable(self, expression, lowest: float | None = 0):
        self.model.addCons((found := self.model.addVar(lb=lowest)) == expression)
        return found

    def below_limit(self, i: int, form: str):
        """A product's attraction and the retailer's margin, where its price is free."""
        m, k, e, beta = self.model, self.k[i], self.e[i], self.beta[i]
        units, margin = m.addVar(ub=self.most_units[i]), m.addVar(ub=self.most_margin[i])
        scale = self.mu**-beta if beta and not isinstance(self.mu, int) else 1
        if form == "demand":
            m.addCons(margin == k ** (1 / e) * units ** (1 - 1 / e) * scale ** (1 / e) / (e - 1))
        else:
            m.addCons(units == ((e - 1) * margin * k ** (-1 / e)) ** (e / (e - 1)) * scale ** (-1 / (e - 1)))
        return units, margin, scale

    def with_limits(self, form: str) -> None:
        """Retail limits, a cycle and both budgets. A binary variable picks each product's regime."""
        m, data, h = self.model, self.data, self.data.holding_rate / 2
        demand, receipts, margins = [], [], []
        for i, (beta, e, limit) in enumerate(zip(self.beta, self.e, data.max_retail_price, strict=True)):
            units, margin, scale = self.below_limit(i, form)
            at_kink, held = self.k[i] * self.kink[i] ** -e, m.addVar(vtype="B")
            kink_margin = at_kink * self.kink[i] / (e - 1)
            held_units, held_margin = m.addVar(ub=at_kink), m.addVar(ub=kink_margin)
            m.addCons(units <= self.most_units[i] * (1 - held))
            m.addCons(margin <= self.most_margin[i] * (1 - held))
            m.addCons(units >= at_kink * (scale - held))
            m.addCons(held_units <= at_kink * held)
            m.addCons(held_units <= at_kink * scale)
            m.addCons(held_margin >= kink_margin * (held_units / at_kink) ** (1 + 1 / beta) * self.mu)
            demand.append(units + held_units)
            margins.append(margin + held_margin)
            receipts.append((e - 1) * margin + limit * held_units - (1 + beta) * held_margin)
        cycle = m.addVar(lb=data.setup_cost.sum() / (self.most_margin @ self.e), ub=100)
        volume, sales = self.variable(data.unit_cost @ demand), self.variable(sum(receipts))
        stock, kept = self.variable(data.unit_cost / data.production_ratio @ demand), m.addVar(lb=None)
        m.addCons(cycle * volume <= data.production_budget)
        m.addCons(self.beta @ margins <= data.advertising_budget * self.mu)
        m.addCons(kept <= sales / (1 + h * cycle) - h * cycle * stock - data.setup_cost.sum() * cycle**-1)
        m.setObjective(kept - volume, "maximize")

    def in_market(self, form: str) -> None:
        """A market without a cycle, with λ substituted."""
        m, data = self.model, self.data
        units, margins, _ = zip(*(self.below_limit(i, form) for i in range(len(data))), strict=True)
        for i in np.flatnonzero(np.isfinite(self.dearest)):
            m.addCons(units[i] >= self.k[i] * self.dearest[i] ** -self.e[i])
        crowding, margin = self.variable(sum(units) / data.market_size), self.variable(sum(margins))
        gross = self.variable((self.e - 1) @ margins - (data.unit_cost + data.handling_cost) @ units)
        if data.advertising_budget:
            m.addCons(self.beta @ margins <= data.advertising_budget * self.mu * (1 + crowding))
        profit = m.addVar(ub=self.most_margin @ self.e)
        m.addCons(profit * (1 + crowding) <= gross - crowding * margin)
        m.setObjective(profit, "maximize")


print(machine())
small, large = shelves(10_000), shelves(100_000)
for leader in ("manufacturer", "retailer"):
    unlimited = None
    for name in small:
        (seconds, result), (more, bigger) = exactly(small[name], leader, 3), exactly(large[name], leader, 1)
        unlimited, memory = unlimited or seconds, megabytes(large[name], leader)
        print(
            f"{leader} leads, {name}: 10,000 products {seconds:.2f} s, {seconds / unlimited:.1f}× the unlimited, "
            f"{result.status}; 100,000 {more:.2f} s, {more / seconds:.1f}×, {bigger.status}, "
            f"{memory:.0f} MB, {memory / megabytes(small[name], leader):.1f}×",
            flush=True,
        )

ten = shelves(10) | {"market-tested": reference_instance("market/market-tested")}
for name in ("retail limits", "market", "market-tested"):
    ours, result = exactly(ten[name], "manufacturer", 11)
    print(f"Ten products, {name}: exact {1000 * ours:.0f} ms, profit {result.leader_objective:.4f}, {result.status}")
    for form in ("demand", "margin"):
        problem = SingleLevel(ten[name])
        problem.in_market(form) if ten[name].market_size else problem.with_limits(form)
        started = perf_counter()
        problem.model.optimize()
        seconds, found = perf_counter() - started, problem.model
        print(
            f"  SCIP, {form} form: {seconds:.2f} s, profit {found.getPrimalbound():.4f}, gap {found.getGap():.1e}, "
            f"ratio {seconds / ours:.0f}",
            flush=True,
        )
