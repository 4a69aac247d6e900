"""Games as a student writes them, in plain prices and without upper bounds."""

import pyomo.environ as pyo

import stackelberg

DEMANDS = {
    "linear": lambda m, p: m.size * (1 - p / 100),
    "power": lambda m, p: m.size * (p / 100) ** -3,
    "exponential": lambda m, p: m.size * pyo.exp(-p / 900),
}


def chain(tiers=3, demand="linear", size=800.0, cost=20.0):
    """Each tier buys from the one before it, and names its own price."""
    m = pyo.ConcreteModel()
    m.size, m.cost = (pyo.Param(initialize=value, mutable=True) for value in (size, cost))
    m.tier = pyo.Block(range(tiers))
    for tier in m.tier.values():
        tier.price = pyo.Var(within=pyo.NonNegativeReals)
    prices = [m.cost, *(tier.price for tier in m.tier.values())]
    m.sold = pyo.Expression(expr=DEMANDS[demand](m, prices[-1]))
    for i, tier in m.tier.items():
        tier.profit = pyo.Objective(expr=(prices[i + 1] - prices[i]) * m.sold, sense=pyo.maximize)
    return m


def in_turn(m):
    return stackelberg.Multilevel(m, levels=[*m.tier.values()])


def oligopoly(firms=3):
    """The price is 60 less the sum of the outputs, and nothing costs anything."""
    m = pyo.ConcreteModel()
    m.firm = pyo.Block(range(firms))
    for firm in m.firm.values():
        firm.output = pyo.Var(within=pyo.NonNegativeReals)
    for firm in m.firm.values():
        price = 60 - sum(each.output for each in m.firm.values())
        firm.profit = pyo.Objective(expr=price * firm.output, sense=pyo.maximize)
    return m


def ordered(m, *levels):
    return stackelberg.Multilevel(m, levels=[[m.firm[k] for k in level] for level in levels])
