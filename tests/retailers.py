"""Competing retailers with linear demand, and a wholesale price for each product."""

import numpy as np
import pyomo.environ as pyo

import stackelberg

COST = 2


def shops(seed, count, products, one_list=False):
    """Demand is a + Bp. With the manufacturer's best profit, from the first-order conditions of both levels."""
    rng, size, m = np.random.default_rng(seed), count * products, pyo.ConcreteModel()
    a, slopes = rng.uniform(80, 120, size), rng.uniform(0, 1, (size, size)) / size - 2 * np.eye(size)
    pays = np.tile(np.eye(products), (count, 1)) if one_list else np.eye(size)
    m.wholesale, m.shop = pyo.Var(range(pays.shape[1]), bounds=(0, 200 if one_list else None)), pyo.Block(range(count))
    for shop in m.shop.values():
        shop.price = pyo.Var(range(products), bounds=(0, None))
    prices = np.array([price for shop in m.shop.values() for price in shop.price.values()])
    sold, paid = a + slopes @ prices, np.array(list(m.wholesale.values()))[pays.argmax(axis=1)]
    for shop, own in zip(m.shop.values(), np.split(np.arange(size), count), strict=True):
        shop.profit = pyo.Objective(expr=(prices - paid)[own] @ sold[own], sense=pyo.maximize)
        shop.sells = pyo.Constraint(own.tolist(), rule=lambda _, i: sold[i] >= 0)
    m.profit = pyo.Objective(expr=(paid - COST) @ sold, sense=pyo.maximize)
    # The shops' conditions are a + Bp + Dᵀ(p − w) = 0, where D has the slopes among one shop's own products.
    within = (slopes * np.kron(np.eye(count), np.ones((products, products)))).T
    base, sway = (
        a - slopes @ np.linalg.solve(slopes + within, a),
        slopes @ np.linalg.solve(slopes + within, within @ pays),
    )
    best = np.linalg.solve(pays.T @ sway + sway.T @ pays, COST * sway.sum(axis=0) - pays.T @ base)
    return stackelberg.Bilevel(m, m.shop), (pays @ best - COST) @ (base + sway @ best)
