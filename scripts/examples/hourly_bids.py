"""A plant of 50 MW, whose cost is 20, bids a price for each hour, and is paid the price that clears the market.

Its rivals offer 60 MW at 30 and 100 MW at 70. At night, it undercuts the first to sell all 40 MW at 30, for 400. By day
it sells either 50 MW at 30, or the 30 MW that the first cannot supply at 70, for 1,500. In the evening the dear rival
sets the price whatever it bids, and it earns 2,500. That is 4,400 in all.
"""

import pyomo.environ as pyo

import stackelberg

DEMAND = {"night": 40, "day": 90, "evening": 150}
COST, CAPACITY = {"ours": 20, "coal": 30, "gas": 70}, {"ours": 50, "coal": 60, "gas": 100}

m = pyo.ConcreteModel()
m.bid, m.price = pyo.Var(list(DEMAND), bounds=(0, 100)), pyo.Var(list(DEMAND))
m.market = market = pyo.Block()
market.output = output = pyo.Var(list(COST), list(DEMAND), bounds=lambda _, plant, __: (0, CAPACITY[plant]))
market.balance = pyo.Constraint(list(DEMAND), rule=lambda _, hour: sum(output[:, hour]) == DEMAND[hour])
market.cost = pyo.Objective(
    expr=sum((m.bid[hour] if plant == "ours" else COST[plant]) * output[plant, hour] for plant, hour in output)
)
m.profit = pyo.Objective(
    expr=sum((m.price[hour] - COST["ours"]) * output["ours", hour] for hour in DEMAND), sense=pyo.maximize
)

prices = [(m.price[hour], market.balance[hour]) for hour in DEMAND]
result = stackelberg.solve(stackelberg.Bilevel(m, follower=market, duals=prices))
for hour in DEMAND:
    print(f"{hour}: {output['ours', hour].value:.0f} MW at {m.price[hour].value:.0f}")
print(f"The profit is {result.leader_objective:.0f}. Proven: {result.proven}")
print(*result.warnings)
