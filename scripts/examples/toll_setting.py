"""An operator tolls two roads. 100 drivers from A and 60 from B take the cheapest way to C.

A's drivers will pay up to 14 − 2 − 3 = 9 for both roads, and B's up to 7 − 3 = 4 for the second. Tolls of 5
and 4 collect both amounts, 1,140 in all, because a driver who is indifferent does as the leader prefers.
"""

import pyomo.environ as pyo

import stackelberg

TIME = {("A", "B"): 2, ("B", "C"): 3, ("A", "C"): 14, ("B", "D"): 3, ("D", "C"): 4}
TOLLED = [("A", "B"), ("B", "C")]
SETTING_OUT = {"A": 100, "B": 60, "D": 0}

m = pyo.ConcreteModel()
m.toll = pyo.Var(TOLLED, bounds=(0, 20))
m.drivers = pyo.Block()
m.drivers.flow = flow = pyo.Var(list(TIME), within=pyo.NonNegativeReals)


@m.drivers.Constraint(list(SETTING_OUT))
def balance(_: pyo.Block, town: str) -> object:
    leaving = sum(flow[road] for road in TIME if road[0] == town)
    return leaving - sum(flow[road] for road in TIME if road[1] == town) == SETTING_OUT[town]


m.revenue = pyo.Objective(expr=sum(m.toll[road] * flow[road] for road in TOLLED), sense=pyo.maximize)
m.drivers.cost = pyo.Objective(expr=sum(TIME[road] * flow[road] for road in TIME) + m.revenue.expr)

result = stackelberg.solve(stackelberg.Bilevel(m, follower=m.drivers), seed=1)
first, second = (m.toll[road].value for road in TOLLED)
print(f"{result.status}: tolls {first:.2f} and {second:.2f}, revenue {result.leader_objective:.0f}")
print(*result.warnings)
