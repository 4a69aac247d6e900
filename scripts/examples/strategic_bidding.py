"""A wind farm offers a quantity to a market that needs 100 units, and is paid the price that clears it.

The other plants supply 40 units at 50, 40 at 100, and the rest at 1,000. The price is the cost of the dearest that
runs, so offers of 20, 60 and 100 earn at most 1,000, 100 and 50 a unit: the best is 20, for 20,000. At exactly 20 any
price from 100 to 1,000 clears the market, so the result also gives an offer just below, where only 1,000 does.
"""

import pyomo.environ as pyo

import stackelberg

COST = {"wind": 0, "coal": 50, "gas": 100, "reserve": 1000}
CAPACITY = {"wind": None, "coal": 40, "gas": 40, "reserve": 100}

m = pyo.ConcreteModel()
m.offer, m.price = pyo.Var(bounds=(0, 100)), pyo.Var()
m.market = market = pyo.Block()
market.output = pyo.Var(list(COST), bounds=lambda _, plant: (0, CAPACITY[plant]))
market.offered = pyo.Constraint(expr=market.output["wind"] <= m.offer)
market.balance = pyo.Constraint(expr=sum(market.output.values()) == 100)
market.cost = pyo.Objective(expr=sum(COST[plant] * market.output[plant] for plant in COST))
m.revenue = pyo.Objective(expr=m.price * market.output["wind"], sense=pyo.maximize)

result = stackelberg.solve(stackelberg.Bilevel(m, follower=market, duals=[(m.price, market.balance)]), "exact")
print(f"{result.status}: offer {m.offer.value:.0f} at {m.price.value:.0f}, worst case {result.worst_case:.0f}")
print(*result.warnings)
