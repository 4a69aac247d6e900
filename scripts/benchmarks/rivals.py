"""A quantity leader with many Cournot followers, under `exact`, against the closed form."""

import numpy as np
import pyomo.environ as pyo
from common import machine

import stackelberg

TOP, LEADERS_COST = 100.0, 10.0


def cournot(costs: list[float]) -> stackelberg.Bilevel:
    m = pyo.ConcreteModel()
    m.output = pyo.Var(bounds=(0, TOP))
    m.firm = pyo.Block(range(len(costs)))
    for firm in m.firm.values():
        firm.output = pyo.Var(bounds=(0, TOP))
    price = TOP - m.output - sum(firm.output for firm in m.firm.values())
    for firm, cost in zip(m.firm.values(), costs, strict=True):
        firm.profit = pyo.Objective(expr=(price - cost) * firm.output, sense=pyo.maximize)
    m.profit = pyo.Objective(expr=(price - LEADERS_COST) * m.output, sense=pyo.maximize)
    return stackelberg.Bilevel(m, m.firm)


def closed_form(costs: list[float]) -> float:
    """While every follower produces, the price is (TOP − output + Σ costs)/(n + 1)."""
    return (TOP + sum(costs) - (len(costs) + 1) * LEADERS_COST) ** 2 / (4 * (len(costs) + 1))


if __name__ == "__main__":
    print(machine(), "| Costs | Followers | Error | Proven | Seconds | ÷ the row above |", "|---" * 6 + "|", sep="\n")
    stackelberg.solve(cournot([10.0] * 3), "exact")
    for name, spread in (("Equal", 0), ("Unequal", 10)):
        before = None
        for count in (2, 20, 200):
            costs = (LEADERS_COST + spread / count * np.linspace(-1, 1, count)).tolist()
            result = stackelberg.solve(cournot(costs), "exact", time_limit=120)
            error = abs((result.leader_objective or 0) / closed_form(costs) - 1)
            growth, before = f"{result.seconds / before:.1f}" if before else "", result.seconds
            print(f"| {name} | {count} | {error:.0e} | {result.proven} | {result.seconds:.2f} | {growth} |", flush=True)
