"""Whoever sets retail prices, over intervals of log T: a leading retailer, or the integrated channel.

With V = ΣCD, H = ΣCD/u and h = ρ/2, the multipliers are ξ on V ≤ B_s/T, ζ on H ≤ ΣA_s/(hT²), and μ − 1 on
the advertising budget. A following manufacturer makes one of the first two an equality, which frees the sign
of its multiplier. A cell's second coordinate says which: 0 for H, 1 for V.
"""

import math
from collections.abc import Iterator

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.instances.instance import Instance
from stackelberg.models.games.cycle import CycleCosts
from stackelberg.solvers.games.closed_form import PriceSetter, economic_cycle

from .multipliers import tighten
from .relaxation import ROUNDING, Pieces, Point, blocks, longer_cycles, strips


class RetailRelaxation:
    """`rule` is "markup", "cap" or "integrated". It fixes what a unit and a cycle cost the price setter."""

    def __init__(self, instance: Instance, rule: str) -> None:
        self._instance, self._seller = instance, PriceSetter(instance)
        self._integrated = rule == "integrated"
        costs = CycleCosts.of(instance)
        self._h, self._setups, self._stock_share = costs.h, float(costs.setup_cost.sum()), costs.stock_share
        orders, cost, none = float(costs.ordering_cost.sum()), instance.unit_cost, np.zeros(len(instance))
        h, stock = costs.h, cost * costs.stock_share
        # A unit costs a polynomial in T; the channel also pays `_per_cycle`/T + `_overhead`.
        if rule == "markup":
            polynomial = [instance.markup * term for term in (cost, h * (cost + stock), h * h * stock)]
            self._per_cycle, self._overhead = (
                instance.markup * self._setups + orders,
                instance.markup * h * self._setups,
            )
        elif rule == "cap":
            polynomial = [instance.max_wholesale_price, h * instance.max_wholesale_price, none]
            self._per_cycle, self._overhead = orders, 0.0
        else:
            polynomial = [cost, h * (cost + stock), none]
            self._per_cycle, self._overhead = self._setups + orders, 0.0
        self._cost_terms = np.array([*polynomial, cost, stock])

    def _unit_costs(self, cycle: float, xi: float = 0.0, zeta: float = 0.0) -> Array:
        return np.array([1, cycle, cycle**2, xi, zeta]) @ self._cost_terms

    def _best_margin(self, unit_costs: Array) -> float:
        """The most that sales can earn over these unit costs, within the advertising budget."""
        mu = math.exp(self._seller.log_mu(np.log(unit_costs)))
        margin = self._seller.response(unit_costs, np.array(mu)).margin
        allowance = (mu - 1) * (self._instance.advertising_budget or 0.0)
        return float(margin.sum() + ROUNDING * np.abs(margin).sum() + (1 + ROUNDING) * allowance)

    def first_point(self) -> Point:
        return self.point(np.log(self._unit_costs(0.2 / self._h if self._instance.has_cycle else 0.0)))

    def cover(self, profit: float) -> tuple[Array, float]:
        instance, base = self._instance, self._cost_terms[0]
        if not instance.has_cycle:
            # Unit costs are fixed, so the first point is the best and nothing is left to branch on.
            return np.empty((0, 2, 2)), self._best_margin(base)
        shortest = self._per_cycle / max(self._best_margin(base), 1e-300)
        if not self._integrated:
            # A short cycle needs a volume that costs more than any sales earn.
            volume = max(2 * self._best_margin(base / 2) / float((base / instance.unit_cost).min()), 1e-300)
            economic = math.sqrt(self._setups / (self._h * self._stock_share.max() * volume))
            shortest = max(shortest, min(economic, (instance.production_budget or math.inf) / volume))
        for longest in longer_cycles(math.log(shortest)):
            if (beyond := self._best_margin(self._unit_costs(math.exp(longest))) - self._overhead) <= profit:
                break
        spans = [(math.log(shortest) - 1e-9, longest)]
        if not self._integrated and instance.production_budget is not None:
            # V/H is an average of the production ratios, which confines each way of setting T.
            switches = np.log(self._setups / (self._h * self._stock_share * instance.production_budget))
            spans = [
                (max(spans[0][0], switches.min() - 1e-9), longest),
                (spans[0][0], min(longest, switches.max() + 1e-9)),
            ]
        cells = [strips(low, high, (regime, regime)) for regime, (low, high) in enumerate(spans) if low < high]
        return np.concatenate([np.empty((0, 2, 2)), *cells]), max(beyond, 0.0)

    def multiplier_floors(self, cells: Array) -> Array:
        floors = np.where(cells[:, :1, 1] == 1, [-np.inf, 0, 0], [0, -np.inf, 0])
        floors[
            :, [self._instance.production_budget is None, self._integrated, self._instance.advertising_budget is None]
        ] = np.nan
        return floors

    def pieces(self, cells: Array, multipliers: Array, slack: Array) -> Pieces:
        """Eight: each end of the interval, with 1/T and 1/T² each at its chord and at its tangent."""
        count, instance = len(cells), self._instance
        cycle = np.exp(cells[:, :, 0])
        middle = np.exp(cells[:, :, 0].mean(axis=1, keepdims=True))
        touch = np.minimum(middle, 2 * cycle[:, :1])  # keeps the tangent of T² from going negative
        weights = np.ones((count, 2, 5))
        weights[:, :, 1], weights[:, :, 2], weights[:, :, 3:] = (
            cycle,
            touch * (2 * cycle - touch),
            multipliers[:, None, :2],
        )
        mu = 1 + multipliers[:, 2, None, None]

        margins, sizes = np.zeros((2, count, 2))
        slopes, curvature = np.zeros((count, 2, 3)), np.zeros((count, 2, 3, 3))
        for rows, products in blocks(count, len(instance)):
            terms, beta = self._cost_terms[:, products], self._seller.curve.beta[products]
            margin, demand, spend, sensitivity = self._seller.response(weights[rows] @ terms, mu[rows], products)
            uses = terms[3:]
            margins[rows] += margin.sum(axis=2)
            sizes[rows] += np.abs(margin).sum(axis=2)
            slopes[rows, :, :2] -= demand @ uses.T
            slopes[rows, :, 2] -= spend.sum(axis=2)
            curvature[rows, :, :2, :2] += (sensitivity[:, :, None] * uses) @ uses.T
            curvature[rows, :, :2, 2] += demand @ (uses * beta).T / mu[rows]
            curvature[rows, :, 2, 2] += spend @ (1 + beta) / mu[rows, :, 0]
        curvature[:, :, 2, :2] = curvature[:, :, :2, 2]

        ratio = cycle / middle
        inverse = np.stack([1 / cycle, (2 - ratio) / middle] * 2, axis=2)
        inverse_square = np.stack([1 / cycle**2, (3 - 2 * ratio) / middle**2], axis=2).repeat(2, axis=2)
        allowed = np.empty((count, 2, 4, 3))
        allowed[..., 0] = (instance.production_budget or 0.0) * inverse
        allowed[..., 1] = (self._setups / self._h if instance.has_cycle else 0.0) * inverse_square
        allowed[..., 2] = instance.advertising_budget or 0.0
        prices = multipliers[:, None, None, :]
        fixed = self._per_cycle * inverse + self._overhead
        values = margins[:, :, None] + (prices * allowed).sum(axis=3) - fixed
        size = sizes[:, :, None] + (np.abs(prices) * (np.abs(allowed) - slopes[:, :, None])).sum(axis=3) + np.abs(fixed)
        gradients = (allowed + slopes[:, :, None]).reshape(count, 8, 3)
        return Pieces((values + ROUNDING * size).reshape(count, 8), gradients, curvature.repeat(4, axis=1))

    def points_near(self, cell: Array, multipliers: Array) -> Iterator[Point]:
        centre = np.tile(cell.mean(axis=0), (1, 2, 1))
        cycle = math.exp(centre[0, 0, 0])
        # Where both limits on T meet, the profit has a ridge, and only converged multipliers stay on it.
        slack = np.array([1e-7 * (self._per_cycle + self._setups) / cycle])
        converged = tighten(self, centre, multipliers[None], slack, None, iterations=6).multipliers[0]
        for xi, zeta, _ in (multipliers, converged):
            if ((unit_costs := self._unit_costs(cycle, xi, zeta)) > 0).all():
                yield self.point(np.log(unit_costs))

    @np.errstate(all="ignore")
    def point(self, log_cost: Array) -> Point:
        """The plan that is best at these unit costs, with the cycle that it brings about."""
        instance, seller = self._instance, self._seller
        log_price, log_advertising, log_demand = seller.choices(log_cost, seller.log_mu(log_cost))
        demand = np.exp(log_demand)
        sales = float((np.exp(log_price + log_demand) - np.exp(log_advertising + log_demand)).sum())
        if not instance.has_cycle:
            return Point(sales - float(self._unit_costs(0.0) @ demand), log_cost, None, np.zeros((2, 2)))
        if self._integrated:
            cycle = economic_cycle(instance, self._per_cycle, demand, 1 + self._stock_share)
        else:
            cycle = economic_cycle(instance, self._setups, demand, self._stock_share)
        if not 0 < cycle < 1e100:
            return Point(-math.inf, log_cost, 1.0, np.zeros((2, 2)))
        profit = sales - float(self._unit_costs(cycle) @ demand) - self._per_cycle / cycle - self._overhead
        tight = cycle * (instance.unit_cost @ demand) >= (instance.production_budget or math.inf) * (1 - 1e-12)
        return Point(profit, log_cost, cycle, np.array([[math.log(cycle), tight and not self._integrated]] * 2))

    def neighbourhood(self, point: Point, width: float) -> Array:
        return point.cell + np.array([[-width, 0], [width, 0]])

    def budget_values(self, point: Point, multipliers: Array) -> tuple[float, float]:
        if point.cycle is None:
            return 0.0, math.expm1(self._seller.log_mu(point.log_cost))
        return float(multipliers[0]) / point.cycle, float(multipliers[2])
