"""A supplier sets a night and an evening price that average at most 10. A household then picks when to charge its car.

It charges at night if that price is at least 2 lower. The supplier then earns 5(night − 3) + 3(evening − 9), which is
36 at prices of 9 and 11. Otherwise it earns (night − 3) + 7(evening − 9), which is at most 20.
"""

import pyomo.environ as pyo

import stackelberg

SPOT_PRICE = {"night": 3, "evening": 9}
FIXED_USE = {"night": 1, "evening": 3}
BOTHER = {"night": 2, "evening": 0}
HOURS = list(SPOT_PRICE)

m = pyo.ConcreteModel()
m.price = pyo.Var(HOURS, within=pyo.NonNegativeReals)
m.cap = pyo.Constraint(expr=sum(m.price.values()) <= 10 * len(HOURS))
m.home = home = pyo.Block()
home.charge = pyo.Var(HOURS, within=pyo.NonNegativeReals)
home.full = pyo.Constraint(expr=sum(home.charge.values()) == 4)
use = {hour: FIXED_USE[hour] + home.charge[hour] for hour in HOURS}
home.cost = pyo.Objective(expr=sum(m.price[hour] * use[hour] + BOTHER[hour] * home.charge[hour] for hour in HOURS))
m.profit = pyo.Objective(expr=sum((m.price[hour] - SPOT_PRICE[hour]) * use[hour] for hour in HOURS), sense=pyo.maximize)

result = stackelberg.solve(stackelberg.Bilevel(m, home), "exact", time_limit=30)
night, evening = (m.price[hour].value for hour in HOURS)
print(f"{result.status}: night {night:.2f}, evening {evening:.2f}, profit {result.leader_objective:.0f}")
