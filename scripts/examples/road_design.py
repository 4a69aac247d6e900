"""A planner widens a bridge. 30 drivers a minute then split between it and a bypass, until both take equally long.

That equilibrium is the least of Beckmann's function, which adds up the integrals of the travel times. With a width w,
the bridge takes 10 + flow/w minutes and the bypass 20 + flow, so everyone needs 10 + 40/(1 + w). Each unit of width
costs as much as 192 minutes of driving, and 30 × 40/(1 + w) + 192 w is least at w = 1.5.
"""

import pyomo.environ as pyo

import stackelberg

m = pyo.ConcreteModel()
m.width = pyo.Var(bounds=(1, 10))
FREE_FLOW, WIDTH = {"bridge": 10, "bypass": 20}, {"bridge": m.width, "bypass": 1}

m.drivers = drivers = pyo.Block()
drivers.flow = flow = pyo.Var(list(WIDTH), bounds=(0, 30))
drivers.demand = pyo.Constraint(expr=sum(flow.values()) == 30)
drivers.beckmann = pyo.Objective(
    expr=sum(FREE_FLOW[road] * flow[road] + flow[road] ** 2 / (2 * WIDTH[road]) for road in WIDTH)
)
travel_time = sum(flow[road] * (FREE_FLOW[road] + flow[road] / WIDTH[road]) for road in WIDTH)
m.cost = pyo.Objective(expr=travel_time + 192 * m.width)

result = stackelberg.solve(stackelberg.Bilevel(m, follower=drivers), time_limit=30)
print(f"A width of {m.width.value:.2f} takes {flow['bridge'].value:.1f} drivers, at a cost of {m.cost():.0f}.")
print(f"Proven: {result.proven}")
