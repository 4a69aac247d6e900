"""Random shelves with every mix of features, and a search for good plans that shares nothing with the package."""

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import minimize

import stackelberg

KEYS = ("manufacturer", "markup", "integrated")


def random_shelf(seed, products=None):
    """Prices run from cents to thousands, α − β from 1.05 to 8, and limits from slack to nearly impossible."""
    rng = np.random.default_rng(seed)
    n = products or int(rng.choice([1, 2, 3, 4, 6, 10]))

    def some(values, absent, chance=0.45):
        return np.where((rng.random(n) < rng.choice([0.5, 1])) & (rng.random() < chance), values, absent)

    def spread(low, high, size=n):
        return np.exp(rng.uniform(np.log(low), np.log(high), size))

    beta, e = some(rng.uniform(0.03, 0.9, n), 0, 0.7), 1 + spread(0.05, 7)
    alpha, cost = e + beta, spread(0.02, 3000, None) * spread(0.5, 2)
    shelf_price = cost * (e / (e - 1)) ** rng.uniform(0, 1) * alpha / (e - 1)
    units = spread(1e2, 1e6, None) * spread(0.3, 3)
    advertising = beta * shelf_price / alpha
    margins = cost / (e - 1) * units
    columns = {
        "names": [f"P{i}" for i in range(n)],
        "demand_scale": units * shelf_price**alpha / advertising**beta,
        "price_elasticity": alpha,
        "advertising_elasticity": beta,
        "unit_cost": cost,
        "handling_cost": some(cost * rng.uniform(-0.6, 0.6, n), 0),
    }
    if rng.random() < 0.5:
        columns["market_size"] = units.sum() * spread(0.05, 100, None)
    if rng.random() < 0.55:
        cycle = spread(0.03, 2, None)
        columns |= {"holding_rate": rng.uniform(0.05, 0.3), "production_ratio": n * rng.uniform(1.1, 3, n)}
        columns |= {name: 0.05 * cycle**2 * margins * spread(0.1, 2) for name in ("setup_cost", "ordering_cost")}
        if rng.random() < 0.55:
            columns["production_budget"] = cycle * (cost @ units) * spread(0.05, 3, None)
    if beta.any() and rng.random() < 0.55:
        columns["advertising_budget"] = advertising @ units * spread(0.02, 3, None)

    def between(floor, ceiling):
        """From just above the floor to twice as far as the ceiling."""
        return floor * (ceiling / floor) ** np.where(rng.random(n) < 0.15, spread(0.002, 0.2), rng.uniform(0.2, 2, n))

    columns["max_retail_price"] = limit = some(between(1.3 * cost, 1.31 * shelf_price), np.inf)
    caps = between(1.27 * cost, 1.28 * cost * e / (e - 1))
    columns["max_wholesale_price"] = np.where(np.isfinite(limit) & (beta == 0), caps, some(caps, np.inf))
    if rng.random() < 0.45:
        middle = np.minimum(shelf_price * spread(0.8, 1.5), limit)
        columns["lowest_tested_price"] = lowest = some(middle / (1 + spread(1e-3, 1)), 0, 0.9)
        columns["highest_tested_price"] = some(middle * (1 + spread(1e-3, 1)), np.inf, 0.9)
        # A leading manufacturer must be able to bring the shelf price up into the range.
        needed = (lowest * (e - 1) / alpha - columns["handling_cost"]) * (1 + rng.uniform(-0.01, 0.1, n))
        columns["max_wholesale_price"] = np.maximum(columns["max_wholesale_price"], needed)
    if rng.random() < 0.1 and (bottomed := "market_size" in columns or columns.get("lowest_tested_price", [0])[0]):
        columns["handling_cost"][0] = -cost[0] * rng.uniform(1, 1.5) * bool(bottomed)
    if rng.random() < 0.08:
        columns = {k: np.full(n, v[0]) if isinstance(v, np.ndarray) else v for k, v in columns.items()}
    return stackelberg.Instance(columns)


def solved(data, key, **options):
    """The result, and the profit of whoever leads."""
    if key == "integrated":
        return (result := stackelberg.integrated(data)), result.channel_profit
    game = stackelberg.manufacturer_led(data) if key == "manufacturer" else stackelberg.retailer_led(data, key)
    return (result := stackelberg.solve(game, **options)), result.leader_objective


def attraction(data, p, a):
    beta = data.advertising_elasticity
    return data.demand_scale * p**-data.price_elasticity * np.where(beta > 0, a, 1) ** beta


def sales(data, p, a):
    drawn = attraction(data, p, a)
    return drawn / (1 + drawn.sum() / (data.market_size or np.inf))


def cycle_costs(data, cycle):
    """Holding as a share of value for the retailer and the manufacturer, and setups and orders per unit of time."""
    if not data.has_cycle:
        return 0, 0, 0 * data.unit_cost, 0 * data.unit_cost
    holding = data.holding_rate * cycle / 2
    return holding, holding / data.production_ratio, data.setup_cost / cycle, data.ordering_cost / cycle


def profits(data, psi, cycle, p, a):
    sold, (retailers, makers, setups, orders) = sales(data, p, a), cycle_costs(data, cycle)
    maker = (psi - data.unit_cost * (1 + makers)) @ sold - setups.sum()
    return maker, (p - psi * (1 + retailers) - data.handling_cost - a) @ sold - orders.sum()


def manufacturer_trial(data, x):
    """x holds log c, log T and log μ. The first-order conditions give the reply, λ, and then ψ."""
    alpha, beta, cost, (cycle, mu) = data.price_elasticity, data.advertising_elasticity, np.exp(x[:-2]), np.exp(x[-2:])
    p = np.minimum(alpha * cost / (alpha - beta - 1), data.max_retail_price)
    a = beta * np.maximum(p - cost, 0) / (1 + beta) / mu
    sold, rivalry = sales(data, p, a), 0
    if data.market_size:
        # M − ΣD would lose all its digits in a market that is nearly full.
        rivalry = (p - cost - mu * a) @ attraction(data, p, a) / data.market_size
    psi = (cost - data.handling_cost - rivalry) / (1 + cycle_costs(data, cycle)[0])
    unspent = 1 - a @ sold / (data.advertising_budget or np.inf)
    room = [psi / data.unit_cost, 1 - psi / data.max_wholesale_price, [unspent, -unspent if mu > 1 else 1]]
    return profits(data, psi, cycle, p, a)[0], p, sold, cycle, room


def _seller_trial(data, x, key):
    """x holds log p, log a and log T, which a following manufacturer sets for itself."""
    n = len(data)
    p, a, cycle = np.exp(x[:n]), np.exp(x[n:-1]) * (data.advertising_elasticity > 0), np.exp(x[-1])
    sold = sales(data, p, a)
    room = [1 - p / data.max_retail_price, [1 - a @ sold / (data.advertising_budget or np.inf)]]
    if key == "integrated":
        return sum(profits(data, data.unit_cost, cycle, p, a)), p, sold, cycle, room
    if data.has_cycle:
        volume = data.unit_cost * sold
        economic = np.sqrt(2 * data.setup_cost.sum() / (data.holding_rate * (volume / data.production_ratio).sum()))
        cycle = min(economic, (data.production_budget or np.inf) / volume.sum())
    _, makers, setups, _ = cycle_costs(data, cycle)
    psi = data.markup * (data.unit_cost * (1 + makers) + setups / sold) if key == "markup" else data.max_wholesale_price
    return profits(data, psi, cycle, p, a)[1], p, sold, cycle, [*room, 1 - psi / data.max_wholesale_price]


def trial(data, key, x):
    """The leader's profit, and what each constraint has to spare as a share."""
    profit, p, sold, cycle, room = manufacturer_trial(data, x) if key == "manufacturer" else _seller_trial(data, x, key)
    produced = cycle * (data.unit_cost @ sold) / (data.production_budget or np.inf)
    return profit, np.concatenate(
        [*room, 1 - data.lowest_tested_price / p, 1 - p / data.highest_tested_price, [1 - produced]]
    )


@np.errstate(all="ignore")
def best_found(data, key, plan, rng, starts=3):
    """The best feasible point that SLSQP passes through, from the plan and from random starts."""
    best = [-np.inf]
    alpha, beta = data.price_elasticity, data.advertising_elasticity
    for start in range(starts):
        p = data.unit_cost * alpha / (alpha - beta - 1) * np.exp(rng.uniform(0, 1, len(data)))
        p = np.where(np.isnan(plan.retail_price), p, plan.retail_price) if plan and start < 2 else p
        p = p.clip(data.lowest_tested_price, np.minimum(data.highest_tested_price, data.max_retail_price))
        cycle = (plan and plan.cycle_time) or 0.3
        if key == "manufacturer":
            budgeted = start % 2 and data.advertising_budget and beta.any()
            x = np.log(
                [
                    *(p * (alpha - beta - 1) / alpha * np.exp(rng.uniform(0, 0.02, len(p)))),
                    cycle,
                    1.5 if budgeted else 1,
                ]
            )
            bounds = [(v - 12, v + 12) for v in x[:-1]] + [(1e-12, 30) if budgeted else (0, 0)]
        else:
            x = np.log([*p, *(beta.clip(0.01) * p / alpha * rng.uniform(0.3, 1)), cycle])
            bounds = [(v - 25, v + 12) for v in x]
        scale, seen = p @ sales(data, p, beta * p / alpha), {}

        def at(x, seen=seen):
            if (found := seen.get(x.tobytes())) is None:
                profit, room = trial(data, key, x)
                if (room >= -1e-11).all() and np.isfinite(profit):
                    best.append(profit)
                found = seen[x.tobytes()] = (
                    np.nan_to_num(profit, nan=-1e30),
                    np.nan_to_num(room, nan=-1).clip(-1e6, 1e6),
                )
            return found

        constraint, options = {"type": "ineq", "fun": lambda x, at=at: at(x)[1]}, {"ftol": 1e-13, "maxiter": 40}
        minimize(
            lambda x, at=at, s=scale: -at(x)[0] / s,
            x,
            method="SLSQP",
            bounds=bounds,
            constraints=constraint,
            options=options,
        )
    return max(best)


def ipopt_agrees(data, key, plan):
    """Whether Ipopt, started elsewhere on the follower's problem, ends at the plan's reply."""
    if key != "manufacturer":
        return not data.has_cycle or _ipopt_cycle(data, plan) == pytest.approx(plan.cycle_time, rel=1e-5)
    sold, beta = plan.demand > 0, data.advertising_elasticity
    p, a, beta = plan.retail_price[sold], plan.advertising[sold], beta[sold]
    cost = plan.wholesale_price[sold] * (1 + cycle_costs(data, plan.cycle_time)[0]) + data.handling_cost[sold]
    # The variables are logarithms of multiples of the plan's own p and a.
    x, y = ca.SX.sym("x", len(p)), ca.SX.sym("y", len(p))
    alpha = data.price_elasticity[sold]
    attraction = data.demand_scale[sold] * p**-alpha * np.where(beta > 0, a, 1) ** beta * ca.exp(beta * y - alpha * x)
    units = attraction / (1 + ca.sum1(attraction) / (data.market_size or np.inf))
    margin = ca.dot(p * ca.exp(x) - cost - a * ca.exp(y), units) / (p @ plan.demand[sold])
    spend = ca.dot(a * ca.exp(y), units) / (data.advertising_budget or np.inf)
    highest = np.concatenate([np.log(data.max_retail_price[sold] / p).clip(max=8), 8.0 * (beta > 0)])
    lowest = np.concatenate([np.full(len(p), -8), -8.0 * (beta > 0)])
    found = _ipopt(ca.vertcat(x, y), -margin, spend, np.maximum(lowest, -0.2), lowest, highest)
    value = ca.Function("value", [ca.vertcat(x, y)], [margin, units * p / (p @ plan.demand[sold])])
    (theirs, their_shares), (ours, our_shares) = (value(point) for point in (found, 0 * found))
    return abs(float(theirs - ours)) < 1e-7 and float(ca.norm_inf(their_shares - our_shares)) < 1e-3


def _ipopt_cycle(data, plan):
    x, volume = ca.SX.sym("x"), data.unit_cost * plan.demand
    _, holding, setups, _ = cycle_costs(data, plan.cycle_time)
    cost = ca.exp(-x) + (holding @ volume) / setups.sum() * ca.exp(x)
    spend = ca.exp(x) * plan.cycle_time * volume.sum() / (data.production_budget or np.inf)
    return plan.cycle_time * np.exp(_ipopt(x, cost, spend, -1, -8, 8)[0])


def _ipopt(x, objective, spend, start, lowest, highest):
    options = {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0, "mu_init": 1e-4}
    solver = ca.nlpsol("follower", "ipopt", {"x": x, "f": objective, "g": spend}, {"ipopt": options, "print_time": 0})
    return solver(x0=start, lbx=lowest, ubx=highest, ubg=1)["x"].full().ravel()
