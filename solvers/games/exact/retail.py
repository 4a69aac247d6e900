"""Whoever sets retail prices, over intervals of log T: a leading retailer, or the integrated channel.

With V = ΣCD, H = ΣCD/u and h = ρ/2, the multipliers are ξ on V ≤ B_s/T, ζ on H ≤ ΣA_s/(hT²), and μ − 1 on
the advertising budget. A following manufacturer makes one of the first two an equality, which frees the sign
of its multiplier. A cell's second coordinate says which: 0 for H, 1 for V. Its third is the share 1 − q of a
market that the products take.

A market's λ comes before μ − 1, counted from its value at T = 0. Floors on sales add a last multiplier, on the
least q at which they can be met.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.instances.instance import Instance
from stackelberg.models.games.cycle import CycleCosts
from stackelberg.solvers.games.closed_form import Balance
from stackelberg.solvers.games.plan import Plan

from .multipliers import tighten
from .relaxation import ROUNDING, Pieces, Point, blocks, longer_cycles, strips
from .retail_plans import RetailPlans
from .sales_floors import SalesFloors, Subsidies

# 1/T and 1/T² are each taken at their chord and at their tangent.
_COMBINATIONS = 4


class RetailRelaxation:
    """`rule` is "markup", "cap" or "integrated". It is `smooth` without price limits, handling costs or a market."""

    def __init__(self, instance: Instance, rule: str) -> None:
        self._instance, self._integrated = instance, rule == "integrated"
        self._plans = plans = RetailPlans(instance, rule)
        self._seller, self._market, costs = plans.seller, instance.market_size, CycleCosts.of(instance)
        self._h, self._setups, self._stock_share = costs.h, float(costs.setup_cost.sum()), costs.stock_share
        self._floors = SalesFloors(instance, plans.seller) if plans.has_sales_floors else None
        shelf_fields = ("max_retail_price", "lowest_tested_price", "highest_tested_price", "handling_cost")
        self.smooth = not (self._market or self._floors or instance.uses(*shelf_fields))

        uses = [instance.unit_cost, instance.unit_cost * costs.stock_share]
        reach = [1.0, 1 / (costs.stock_share.max() or 1.0)]
        self._first_rivalry = 0.0
        if self._market:
            uses, reach = [*uses, np.ones(len(instance))], [*reach, float(instance.unit_cost.min())]
            self._first_rivalry = self._seller.balance(plans.polynomial[0]).rivalry if instance.has_cycle else 0.0
        self._uses = len(uses)
        self._cost_terms = np.array([plans.polynomial[0] + self._first_rivalry, *plans.polynomial[1:], *uses])
        self._reach = reach

    @cached_property
    def reach(self) -> Array:
        profit = [abs(self._plans.best_margin(self._plans.polynomial[0]))] if self._floors else []
        return np.array([*self._reach, 1.0, *profit])

    @property
    def starts(self) -> Array:
        return 0 * self.reach[None]

    def first_point(self) -> Point:
        return self._plans.best_at(self._plans.unit_costs(0.2 / self._h if self._instance.has_cycle else 0.0))

    def plan(self, point: Point) -> Plan:
        return self._plans.plan(point)

    def cover(self, profit: float) -> tuple[Array, float]:
        instance, plans, nothing = self._instance, self._plans, np.empty((0, 2, 3))
        most = plans.best_margin(base := plans.polynomial[0])
        if not instance.has_cycle or most <= 0:
            # Without a cycle the unit costs are fixed, so the first point is the best.
            return nothing, max(most, 0.0)
        shortest, last = plans.per_cycle / max(most, 1e-300), math.inf
        if not self._integrated:
            # A short cycle needs a volume that costs more than any sales earn.
            cut = np.where(base > 0, base / 2, instance.unit_cost)
            volume = max(plans.best_margin(base - cut) / float((cut / instance.unit_cost).min()), 1e-300)
            economic = math.sqrt(self._setups / (self._h * self._stock_share.max() * volume))
            shortest = max(shortest, min(economic, (instance.production_budget or math.inf) / volume))
            if self._floors:
                first, last = self._floors.cycles(volume)
                shortest = max(shortest, first)
        if not shortest <= last:
            return nothing, 0.0
        for longest in longer_cycles(math.log(shortest)):
            if longest >= math.log(last):
                longest, beyond = math.log(last), 0.0
                break
            if (beyond := plans.best_margin(plans.unit_costs(math.exp(longest))) - plans.overhead) <= profit:
                break
        spans = [(math.log(shortest) - 1e-9, longest)]
        if not self._integrated and instance.production_budget is not None:
            # V/H is an average of the production ratios, which confines each way of setting T.
            switches = np.log(self._setups / (self._h * self._stock_share * instance.production_budget))
            spans = [
                (max(spans[0][0], switches.min() - 1e-9), longest),
                (spans[0][0], min(longest, switches.max() + 1e-9)),
            ]
        taken = 0.0, float(bool(self._market))
        cells = [strips(low, high, (regime, regime), taken) for regime, (low, high) in enumerate(spans) if low < high]
        return np.concatenate([nothing, *cells]), max(beyond, 0.0)

    def multiplier_floors(self, cells: Array) -> Array:
        instance, floors = self._instance, np.zeros((len(cells), self._uses + 1 + bool(self._floors)))
        floors[:, :2] = np.where(cells[:, :1, 1] == 1, [-np.inf, 0], [0, -np.inf])
        floors[:, 2 : self._uses] = -np.inf
        absent = {0: not instance.production_budget, 1: self._integrated, self._uses: not instance.advertising_budget}
        floors[:, [column for column in absent if absent[column]]] = np.nan
        return floors

    def pieces(self, cells: Array, multipliers: Array, slack: Array) -> Pieces:
        """Until they are flattened, arrays are cells × ends of q × ends of T × combinations."""
        count, instance, uses = len(cells), self._instance, self._uses
        cycle = np.exp(cells[:, :, 0])
        middle = np.exp(cells[:, :, 0].mean(axis=1, keepdims=True))
        taken = cells[:, : 2 if self._market else 1, 2, None, None]
        sold = 1 - taken
        weights = np.ones((count, 2, 3 + uses))
        touch = np.minimum(middle, 2 * cycle[:, :1])  # keeps the tangent of T² from going negative
        weights[:, :, 1], weights[:, :, 2] = cycle, touch * (2 * cycle - touch)
        weights[:, :, 3:] = multipliers[:, None, :uses]

        ratio = cycle / middle
        inverse = np.stack([1 / cycle, (2 - ratio) / middle] * 2, axis=2)[:, None]
        inverse_square = np.stack([1 / cycle**2, (3 - 2 * ratio) / middle**2], axis=2).repeat(2, axis=2)[:, None]
        allowed = np.empty((count, taken.shape[1], 2, _COMBINATIONS, multipliers.shape[1]))
        allowed[..., 0] = (instance.production_budget or 0.0) * inverse
        allowed[..., 1] = (self._setups / self._h if instance.has_cycle else 0.0) * inverse_square
        allowed[..., uses] = instance.advertising_budget or 0.0
        fixed = self._plans.per_cycle * inverse + self._plans.overhead
        if self._market:
            allowed[..., 2] = self._market * taken
            fixed = fixed - self._first_rivalry * self._market * taken
        subsidies = None
        if self._floors:
            floors = self._floors.tangents(middle[:, :, None], cycle[:, :, None])
            allowed[..., -1] = sold - self._floors.least_share(middle[:, :, None], floors)[:, None, :, None]
            subsidies = self._subsidies(self._floors, cells.mean(axis=1), multipliers, weights[:, :1, :3])
            fixed = fixed + (subsidies.amount * floors).sum(axis=2)[:, None, :, None]

        margins, sizes, slopes, curvature = (
            part[:, None, :, None] * sold.reshape(sold.shape + (1,) * (part.ndim - 2))
            for part in self._margins(weights, multipliers, subsidies)
        )
        prices = multipliers[:, None, None, None, :]
        values = margins + (prices * allowed).sum(axis=-1) - fixed
        size = sizes + (np.abs(prices) * (np.abs(allowed) + np.abs(slopes))).sum(axis=-1) + np.abs(fixed)
        gradients = allowed + slopes
        if subsidies:
            gradients[..., :uses] -= ((floors * (subsidies.amount > 0)) @ self._cost_terms[3:].T)[:, None, :, None]
            gradients[..., uses] += (floors * subsidies.drift).sum(axis=2)[:, None, :, None]
        shape = count, -1, multipliers.shape[1]
        return Pieces(
            (values + ROUNDING * size).reshape(count, -1),
            gradients.reshape(shape),
            curvature.repeat(_COMBINATIONS, axis=3).reshape(*shape, shape[-1]),
        )

    def _margins(self, weights: Array, multipliers: Array, subsidies: Subsidies | None) -> tuple[Array, ...]:
        """At each end of T: the products' margins, their sizes, and their derivatives in the multipliers."""
        (count, size), last = multipliers.shape, self._uses
        mu = 1 + multipliers[:, last, None, None]
        margins, sizes = np.zeros((2, count, 2))
        slopes, curvature = np.zeros((count, 2, size)), np.zeros((count, 2, size, size))
        for rows, products in blocks(count, len(self._instance)):
            terms, beta = self._cost_terms[:, products], self._seller.curve.beta[products]
            cost, uses = weights[rows] @ terms, terms[3:]
            if subsidies:
                amount, drift = (part[rows, :, products] for part in subsidies)
                cost -= amount
            margin, demand, spend, sensitivity = self._seller.response(cost, mu[rows], products)
            if subsidies:
                # A subsidy makes up for the other multipliers, so that only μ moves a product that is on its floor.
                slopes[rows, :, last] -= (drifting := demand * drift).sum(axis=2)
                curvature[rows, :, last, last] += drifting @ beta / mu[rows, :, 0]
                demand, sensitivity = demand * (amount == 0), sensitivity * (amount == 0)
            margins[rows] += margin.sum(axis=2)
            sizes[rows] += np.abs(margin).sum(axis=2)
            slopes[rows, :, :last] -= demand @ uses.T
            slopes[rows, :, last] -= spend.sum(axis=2)
            curvature[rows, :, :last, :last] += (sensitivity[:, :, None] * uses) @ uses.T
            curvature[rows, :, :last, last] += demand @ (uses * beta).T / mu[rows]
            curvature[rows, :, last, last] += spend @ (1 + beta) / mu[rows, :, 0]
        curvature[:, :, last, :last] = curvature[:, :, :last, last]
        return margins, sizes, slopes, curvature

    def _costs_at(self, places: Array, multipliers: Array) -> Array:
        cycle = np.exp(places[:, :1])
        return np.hstack([cycle**0, cycle, cycle**2, multipliers[:, : self._uses]]) @ self._cost_terms

    def _subsidies(self, floors: SalesFloors, places: Array, multipliers: Array, low_end: Array | None) -> Subsidies:
        """`low_end` holds the powers of T at which a cell's costs are lowest."""
        cycle, sold = np.exp(places[:, :1, None]), 1 - places[:, 2:, None]
        cost, mu = self._costs_at(places, multipliers)[:, None], 1 + multipliers[:, self._uses, None, None]
        fall = 0.0 if low_end is None else (cycle ** np.arange(3) - low_end) @ self._cost_terms[:3]
        return floors.subsidies(cycle, sold, cost, mu, fall)

    def bounds(self, cells: Array, multipliers: Array) -> Array:
        return self.pieces(cells, multipliers, np.zeros(len(cells))).values.max(axis=1)

    def corners(self, cell: Array) -> Array:
        shares = cell[: 2 if self._market else 1, 2]
        return np.array([(end, cell[0, 1], share) for share in shares for end in cell[:, 0]]).repeat(_COMBINATIONS, 0)

    def narrowed(self, cells: Array) -> Array:
        return cells

    def split_product(self, cell: Array, place: Array, multipliers: Array, excess: float, stake: float) -> None:
        """No product is ever torn: for a given cycle the problem is convex."""

    def point_at(self, place: Array, multipliers: Array) -> Point:
        (costs,) = self._costs_at(place[None], multipliers[None])
        if self._floors is None:
            return self._plans.best_at(costs - self._first_rivalry - multipliers[2] if self._market else costs)
        costs -= self._subsidies(self._floors, place[None], multipliers[None], None).amount[0, 0]
        price, advertising, _ = self._seller.choices(Balance(costs, 0.0, 1 + multipliers[self._uses]))
        return self._plans.point(*self._floors.lifted(price, advertising, np.exp(place[0]), 1 - place[2]))

    def polished(self, place: Array, multipliers: Array) -> Point:
        # A product that starts with next to no advertising stays unsold, which may or may not be right.
        near = self.point_at(place, multipliers)
        points = (self._plans.polished(near, place, least) for least in (1e-30, 1e-3))
        return max(points, key=lambda point: point.profit)

    def points_near(self, cell: Array, multipliers: Array) -> Iterator[Point]:
        centre = np.tile(cell.mean(axis=0), (1, 2, 1))
        # Where both limits on T meet, the profit has a ridge, and only converged multipliers stay on it.
        slack = np.array([1e-7 * (self._plans.per_cycle + self._setups) / math.exp(centre[0, 0, 0])])
        converged = tighten(self, centre, multipliers[None], slack, None, iterations=6).multipliers[0]
        for chosen in (multipliers, converged):
            if (point := self.point_at(centre[0, 0], chosen)).profit > -math.inf:
                yield point

    def neighbourhood(self, point: Point, width: float) -> Array:
        taken = point.cell[0, 2]
        return point.cell + np.array([[-width], [width]]) * [1, 0, taken * (1 - taken)]

    def budget_values(self, point: Point, multipliers: Array) -> tuple[float, float]:
        if point.cycle is None:
            return 0.0, self._seller.balance(self._plans.polynomial[0]).mu - 1
        return float(multipliers[0]) / point.cycle, float(multipliers[self._uses])
