"""The manufacturer-led game over cells of (log T, log μ).

The multipliers are ν on ΣCD ≤ B_s/T and θ on ΣwR/(1 + hT) ≤ μB_b/(1 + hT), where h = ρ/2. In this form a
product is priced out at θ ≥ 1/w, whatever T is.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from stackelberg.instances.fields import Array
from stackelberg.instances.instance import Instance

from ..chain.closed_form import Market, decay_to
from .relaxation import ROUNDING, Pieces, Point, blocks, longer_cycles, strips

# Below this, 1 − θw has lost too many digits, and its logarithm comes from the budget instead.
_CANCELLED = 1e-7


class WholesaleRelaxation:
    """`excluded` marks products that must be priced out."""

    def __init__(self, instance: Instance, excluded: NDArray[np.bool_] | None = None) -> None:
        self._market = market = Market(instance)
        self._h = instance.holding_rate / 2
        self._setups = float(instance.setup_cost.sum())
        self._production, self._advertising = instance.production_budget, instance.advertising_budget
        self._stock_share = 1 / instance.production_ratio
        e = market.e
        self._log_cheapest = np.log(instance.unit_cost * e / (e - 1))
        if excluded is not None:
            self._log_cheapest = np.where(excluded, np.inf, self._log_cheapest)
        # Each product's margin when nothing is held in stock and no budget binds.
        self._log_margin = market.log_k + (1 - e) * self._log_cheapest - np.log(e)
        self._most_margin = float(np.exp(self._log_margin).sum())

    def first_point(self) -> Point:
        return self.point(self._log_cheapest + math.log(1.2))

    def cover(self, profit: float) -> tuple[Array, float]:
        shortest = math.log(self._setups / max(self._most_margin, 1e-300))
        for longest in longer_cycles(shortest):
            if (beyond := self._bound_beyond(math.exp(longest))) <= profit:
                break
        highest_log_mu = self._market.log_mu(self._log_cheapest) * (1 + 1e-9)
        return strips(min(shortest, longest) - 1e-9, longest, (0.0, highest_log_mu)), beyond

    def _bound_beyond(self, cycle: float) -> float:
        """T times the budget-free margin stays below a value that falls with T."""
        growth = math.log1p(self._h * cycle) + np.log1p(self._h * cycle * self._stock_share)
        limit = float(np.exp(self._log_margin + (1 - self._market.e) * growth).sum()) / self._h
        return max(limit * (1 + ROUNDING) - self._setups, 0.0) / cycle

    def multiplier_floors(self, cells: Array) -> Array:
        floors = [np.nan if budget is None else 0.0 for budget in (self._production, self._advertising)]
        return np.tile(floors, (len(cells), 1))

    def pieces(self, cells: Array, multipliers: Array, slack: Array) -> Pieces:
        """The four corners, ordered by T and then μ."""
        count = len(cells)
        cycle, log_mu = np.exp(cells[:, :, 0]), cells[:, :, 1]
        rounding = (slack / self._most_margin).clip(1e-14, 0.1)
        sums = np.zeros((count, 6, 6))
        for rows, products in blocks(count, len(self._log_margin)):
            sums[rows] += self._moments(cycle[rows], log_mu[rows], multipliers[rows], rounding[rows], products)
        sums = sums.reshape(count, 3, 2, 3, 2).transpose(1, 3, 0, 2, 4)

        middle = np.exp(cells[:, :, 0].mean(axis=1, keepdims=True))
        setups = (self._setups * (2 - cycle / middle) / middle)[:, :, None]  # the tangent of A/T
        production = ((self._production or 0.0) / cycle)[:, :, None]
        advertising = (self._advertising or 0.0) * np.exp(log_mu)[:, None, :] / (1 + self._h * cycle)[:, :, None]
        gross = sums[0, 0] + multipliers[:, 0, None, None] * production + multipliers[:, 1, None, None] * advertising
        gradients, hessians = np.empty((count, 2, 2, 2)), np.empty((count, 2, 2, 2, 2))
        gradients[..., 0], gradients[..., 1] = sums[1, 0] + production, sums[0, 1] + advertising
        hessians[..., 0, 0], hessians[..., 1, 1] = sums[2, 0], sums[0, 2]
        hessians[..., 0, 1] = hessians[..., 1, 0] = sums[1, 1]
        values = gross - setups + ROUNDING * (gross + np.abs(setups))
        return Pieces(values.reshape(count, 4), gradients.reshape(count, 4, 2), hessians.reshape(count, 4, 2, 2))

    def _moments(self, cycle: Array, log_mu: Array, multipliers: Array, rounding: Array, products: slice) -> Array:
        """Sums over products of the best margin and its first two derivatives in ν (rows) and θ (columns)."""
        market = self._market
        e, w = market.e[products], market.w[products]
        nu, theta, rounding = multipliers[:, 0, None, None], multipliers[:, 1, None, None], rounding[:, None, None]
        holding = self._h * cycle[:, :, None]
        left, right = np.empty((2, len(cycle), 3, 2, len(e)))

        cost = holding * self._stock_share[products] + (1 + nu)
        np.exp(self._log_margin[products] + (1 - e) * np.log(cost) - e * np.log1p(holding), out=left[:, 0])
        np.multiply(left[:, 0], (1 - e) / cost, out=left[:, 1])
        np.multiply(left[:, 1], -e / cost, out=left[:, 2])

        # max(b, 0) is rounded off from above, which keeps the bound valid and gives Newton a slope.
        b = 1 - theta * w
        root = np.sqrt(b * b + rounding**2)
        kept = np.maximum(b, 0) + rounding**2 / 2 / (root + np.abs(b))
        np.exp(e * np.log(kept) - market.beta[products] * log_mu[:, :, None], out=right[:, 0])
        rate = w / root
        np.multiply(right[:, 0], -e * rate, out=right[:, 1])
        np.multiply(right[:, 1], (b / root - e) * rate, out=right[:, 2])
        return left.reshape(len(cycle), 6, -1) @ right.reshape(len(cycle), 6, -1).mT

    def points_near(self, cell: Array, multipliers: Array) -> Iterator[Point]:
        log_cycle, log_mu = cell.mean(axis=0)
        holding = self._h * math.exp(log_cycle)
        log_cost = self._log_cheapest + np.log(1 + multipliers[0] + holding * self._stock_share) + math.log1p(holding)
        # The optimum often lies exactly where the advertising budget starts to bind.
        for guess in {0.0, log_mu} if cell[0, 1] == 0 else {log_mu}:
            yield self.point(log_cost - self._log_shares(log_cost, guess, float(multipliers[1])))

    @np.errstate(divide="ignore", under="ignore")
    def _log_shares(self, log_cost: Array, log_mu: float, theta: float) -> Array | float:
        """log(1 − θw), with θ moved to where the retailer spends its budget at this μ."""
        if self._advertising is None:
            return 0.0
        market = self._market
        rates = market.e - 1
        log_spend = market.log_w + market.log_k - rates * log_cost - (1 + market.beta) * log_mu
        spend = np.exp(log_spend) / self._advertising

        def excess(theta: float) -> float:
            return float(spend @ np.maximum(1 - theta * market.w, 0) ** rates) - 1

        if spend.sum() <= 1:
            return 0.0
        near = (0.98 * theta, 1.02 * theta)
        bracket = near if excess(near[0]) > 0 > excess(near[1]) else (0.0, 1.001 / market.w.min())
        shares = 1 - brentq(excess, *bracket, xtol=1e-300, rtol=1e-12, maxiter=300) * market.w
        log_shares = np.log(np.maximum(shares, 0))
        if (edge := np.abs(shares) < _CANCELLED).any():
            left = 1 - spend[~edge] @ np.exp(rates * log_shares)[~edge]
            fill = decay_to(log_spend[edge], rates[edge], math.log(left * self._advertising)) if left > 0 else np.inf
            log_shares[edge] = -fill
        return log_shares

    def point(self, log_cost: Array) -> Point:
        """The retailer's true reply to these landed costs, with the cycle that suits them best."""
        market, h = self._market, self._h
        log_mu = market.log_mu(log_cost)
        log_scale = market.log_k - market.beta * log_mu
        receipts = float(np.exp(log_scale + (1 - market.e) * log_cost).sum())
        volumes = market.instance.unit_cost * np.exp(log_scale - market.e * log_cost)
        volume, stock = float(volumes.sum()), float(volumes @ self._stock_share)

        def overdue(log_cycle: float) -> float:
            cycle = math.exp(log_cycle)
            return h * cycle**2 * (receipts / (1 + h * cycle) ** 2 + stock) - self._setups

        cycle = math.exp(brentq(overdue, -150, 150, xtol=1e-14) if overdue(-150) < 0 < overdue(150) else 150)
        if self._production is not None and cycle * volume > self._production:
            cycle = self._production / volume
        profit = receipts / (1 + h * cycle) - volume - h * cycle * stock - self._setups / cycle
        return Point(profit, log_cost, cycle, np.array([[math.log(cycle), log_mu]] * 2))

    def neighbourhood(self, point: Point, width: float) -> Array:
        cell = point.cell + np.array([[-width], [width]])
        cell[:, 1] = cell[:, 1].clip(0, np.inf if self._advertising else 0)
        return cell

    def budget_values(self, point: Point, multipliers: Array) -> tuple[float, float]:
        nu, theta = multipliers.tolist()
        return nu / point.cycle, theta * math.exp(point.cell[0, 1]) / (1 + self._h * point.cycle)
