"""Feasible plans for a leading manufacturer, made from the multipliers of a cell."""

import math

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.instances.instance import Instance
from stackelberg.models.games.cycle import CycleCosts
from stackelberg.models.games.demand import DemandCurve
from stackelberg.solvers.backends.scalar import brentq
from stackelberg.solvers.games.closed_form import decay_to
from stackelberg.solvers.games.plan import Plan

from .relaxation import LONGEST_LOG_CYCLE, Point

# Below this, 1 − θw has lost too many digits, and its logarithm comes from the budget instead.
_CANCELLED = 1e-7
# A cell's θ is usually this close to the one that spends the budget.
_NEAR = 0.02


class WholesalePlans:
    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._curve, self._costs = DemandCurve.of(instance), CycleCosts.of(instance)

    @np.errstate(all="ignore")
    def log_mu(self, log_cost: Array) -> float:
        """log μ at which advertising just fits its budget, and 0 if it fits anyway."""
        if (budget := self._instance.advertising_budget) is None:
            return 0.0
        _, log_advertising, log_demand = self._curve.choices(log_cost, 0.0)
        log_spend = np.where(np.isneginf(log_demand), -np.inf, log_advertising + log_demand)
        return decay_to(log_spend, 1 + self._curve.beta, math.log(budget))

    @np.errstate(all="ignore")
    def plan(self, point: Point) -> Plan:
        log_price, log_advertising, log_demand = self._curve.choices(point.costs, self.log_mu(point.costs))
        log_wholesale = point.costs - math.log1p(self._costs.retailer_holding(point.cycle))
        prices = np.where(np.isneginf(log_demand), np.nan, np.exp([log_wholesale, log_price, log_advertising]))
        return Plan(self._instance.names, prices[0], prices[1], prices[2], np.exp(log_demand), point.cycle)

    def point(self, log_cost: Array) -> Point:
        """The retailer's true reply to these landed costs, with the cycle that suits them best."""
        instance, curve = self._instance, self._curve
        log_mu = self.log_mu(log_cost)
        log_scale = curve.log_volume - curve.beta * log_mu
        receipts = float(np.exp(log_scale + (1 - curve.e) * log_cost).sum())
        volumes = instance.unit_cost * np.exp(log_scale - curve.e * log_cost)
        volume, stock = float(volumes.sum()), float(volumes @ self._costs.stock_share)
        if not instance.has_cycle:
            return Point(receipts - volume, log_cost, None, np.array([[0.0, log_mu]] * 2))

        h, setups = self._costs.h, float(self._costs.setup_cost.sum())
        cycle = best_cycle(h, setups, receipts, stock)
        if instance.production_budget is not None and cycle * volume > instance.production_budget:
            cycle = instance.production_budget / volume
        profit = receipts / (1 + h * cycle) - volume - h * cycle * stock - setups / cycle
        return Point(profit, log_cost, cycle, np.array([[math.log(cycle), log_mu]] * 2))

    @np.errstate(divide="ignore", under="ignore")
    def within_advertising_budget(self, log_cost: Array, log_mu: float, theta: float) -> Array:
        """Each cost divided by b = 1 − θw, with θ moved to where the retailer spends its budget at this μ."""
        curve, budget = self._curve, self._instance.advertising_budget
        if budget is None or not curve.advertised.any():
            return log_cost
        rates = curve.e - 1
        log_spend = curve.log_w + curve.log_volume - rates * log_cost - (1 + curve.beta) * log_mu
        shares = np.exp(log_spend) / budget
        if shares.sum() <= 1:
            return log_cost

        def overspend(theta: float) -> float:
            return float(shares @ np.maximum(1 - theta * curve.w, 0) ** rates) - 1

        near, all_priced_out = ((1 - _NEAR) * theta, (1 + _NEAR) * theta), 1.001 / curve.w[curve.advertised].min()
        bracket = near if overspend(near[0]) > 0 > overspend(near[1]) else (0.0, all_priced_out)
        b = 1 - brentq(overspend, *bracket, xtol=1e-300, rtol=1e-12, maxiter=300) * curve.w
        log_b = np.log(np.maximum(b, 0))
        if (edge := np.abs(b) < _CANCELLED).any():
            left = 1 - shares[~edge] @ np.exp(rates * log_b)[~edge]
            log_b[edge] = -decay_to(log_spend[edge], rates[edge], math.log(left * budget)) if left > 0 else -np.inf
        return log_cost - log_b


def best_cycle(h: float, setups: float, receipts: float, stock: float) -> float:
    """Where a longer cycle loses in holding costs and receipts what it saves in setups."""

    def net_loss(log_cycle: float) -> float:
        cycle = math.exp(log_cycle)
        return h * cycle**2 * (receipts / (1 + h * cycle) ** 2 + stock) - setups

    longest = LONGEST_LOG_CYCLE
    has_root = net_loss(-longest) < 0 < net_loss(longest)
    return math.exp(brentq(net_loss, -longest, longest, xtol=1e-14) if has_root else longest)
