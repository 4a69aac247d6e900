"""Simulated sales histories whose truth is known. Nothing here comes from the package."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Truth(NamedTuple):
    """`k` is stores × products, with promotions at their usual level. `sizes` are the stores' markets."""

    k: np.ndarray
    alpha: np.ndarray
    sizes: np.ndarray
    unit_cost: np.ndarray
    price_today: np.ndarray

    @property
    def costs(self):
        return pd.DataFrame({"name": [f"P{i}" for i in range(len(self.unit_cost))], "unit_cost": self.unit_cost})

    def units(self, names, prices):
        """In all stores together."""
        columns = [int(name[1:]) for name in names]
        drawn = self.k[:, columns] * np.asarray(prices) ** -self.alpha[columns]
        return (drawn / (1 + drawn.sum(axis=1) / self.sizes)[:, None]).sum(axis=0)


def fading(rng, shape, memory):
    """AR(1) along the second axis, with a variance of 1."""
    series = rng.normal(size=shape)
    for t in range(1, shape[1]):
        series[:, t] = memory * series[:, t - 1] + np.sqrt(1 - memory**2) * series[:, t]
    return series


def simulated(
    seed, products=3, stores=12, weeks=78, *, share=0.0, memory=0.5, price_memory=0.7, noise=0.15, week_noise=0.1,
    slope_spread=0.0, promotion_noise=0.0, markup=(1.15, 1.45),
):  # fmt: skip
    """Dear stores sell more, promotions come with price cuts, and all stores share a week's prices and luck.

    share: the part of the market that the products usually take, or 0 for separate curves.
    markup: today's wholesale price over the unit cost.
    """
    rng, shape, shared = np.random.default_rng(seed), (stores, weeks, products), (1, weeks, products)
    alpha, usual = rng.uniform(2.2, 3.8, products), rng.uniform(2, 6, products)
    wealth = rng.normal(size=(stores, 1, 1))
    promotion = ((rng.random(shared) < 0.2) & (rng.random(shape) < 0.85)).astype(float)
    moves = 0.07 * fading(rng, shared, price_memory) + 0.04 * fading(rng, shape, price_memory)
    price = (usual * np.exp(0.04 * wealth + moves - promotion * rng.uniform(0.1, 0.3, shared))).round(2)
    levels = np.exp(0.5 * wealth + rng.uniform(5, 6.5, products) + rng.normal(0, 0.05, (stores, 1, products)))
    slopes = alpha + slope_spread * rng.normal(size=(stores, 1, products))
    drawn = levels * (price / usual) ** -slopes * np.exp(0.4 * (promotion - promotion.mean(axis=1, keepdims=True)))
    sizes = drawn.sum(axis=2).mean(axis=1) * (1 - share) / share if share else np.full(stores, np.inf)
    luck = week_noise * (0.6 * fading(rng, (1, weeks, 1), memory) + 0.8 * fading(rng, shared, memory))
    luck = (luck + noise * fading(rng, shape, memory)) * (1 + promotion_noise * promotion)
    units = drawn / (1 + drawn.sum(axis=2) / sizes[:, None])[:, :, None] * np.exp(luck)
    store, week, product = np.indices(shape).reshape(3, -1)
    columns = {
        "store": store + 1,
        "week": week + 1,
        "name": np.array([f"P{i}" for i in range(products)])[product],
        "price": price.ravel(),
        "wholesale": (0.7 * usual).round(2)[product],
        "promotion": promotion.ravel(),
        "units": units.ravel(),
    }
    return pd.DataFrame(columns), Truth(
        levels[:, 0] * usual**alpha,
        alpha,
        sizes,
        0.7 * usual / rng.uniform(*markup, products),
        price[:, -13:].mean(axis=(0, 1)),
    )


def true_gains(comparison, truth, scenario):
    """What the plan's prices really gain over today's: for the manufacturer, and in cash for both together."""
    plan, today, names = getattr(comparison, scenario).products, comparison.today.products, comparison.instance.names
    cost, every = comparison.instance.unit_cost, [f"P{i}" for i in range(len(truth.alpha))]
    held = [name for name in every if name not in names]

    def earned(prices):
        # Products that were left out keep their prices.
        sold = truth.units([*names, *held], [*prices.retail_price, *(truth.price_today[int(n[1:])] for n in held)])
        return np.array([prices.wholesale_price - cost, prices.retail_price - cost]) @ sold[: len(names)]

    return earned(plan) - earned(today)
