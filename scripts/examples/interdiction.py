"""Delay two roads so that the quickest route from the depot to the port becomes as slow as possible.

Of the 21 pairs of roads, delaying depot–mill and depot–farm is best: the quickest route then takes 13 hours, not 8.
"""

import pyomo.environ as pyo

import stackelberg

# The hours that each road takes, and the delay that can be added.
ROADS = {
    ("depot", "mill"): (3, 5),
    ("depot", "farm"): (4, 6),
    ("mill", "farm"): (1, 2),
    ("mill", "bridge"): (2, 3),
    ("farm", "bridge"): (2, 3),
    ("farm", "port"): (6, 2),
    ("bridge", "port"): (3, 4),
}
PLACES = {"depot": 1, "mill": 0, "farm": 0, "bridge": 0, "port": -1}

m = pyo.ConcreteModel()
m.delayed = pyo.Var(list(ROADS), within=pyo.Binary)
m.budget = pyo.Constraint(expr=sum(m.delayed.values()) <= 2)
m.driver = driver = pyo.Block()
driver.uses = pyo.Var(list(ROADS), within=pyo.NonNegativeReals)
driver.balance = pyo.Constraint(
    list(PLACES),
    rule=lambda _, place: sum(driver.uses[r] * ((r[0] == place) - (r[1] == place)) for r in ROADS) == PLACES[place],
)
hours = sum((usual + delay * m.delayed[road]) * driver.uses[road] for road, (usual, delay) in ROADS.items())
driver.hours = pyo.Objective(expr=hours)
m.hours = pyo.Objective(expr=hours, sense=pyo.maximize)

result = stackelberg.solve(stackelberg.Bilevel(m, driver), "exact", time_limit=30)
print(result.status, round(result.leader_objective, 6), [road for road in ROADS if m.delayed[road].value > 0.5])
