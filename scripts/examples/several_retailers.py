"""One wholesale price for three retailers in separate regions, each with the paper's demand k p^−α a^β.

Every retailer marks up by α/(α − β − 1), so total demand falls as w^−(α − β), and the manufacturer's best
price is C(α − β)/(α − β − 1) = 6.
"""

import pyomo.environ as pyo

import stackelberg

ALPHA, BETA, UNIT_COST = 2.4, 0.4, 3.0
DEMAND_SCALE = {"north": 40_000, "south": 90_000, "west": 20_000}

m = pyo.ConcreteModel()
m.wholesale = pyo.Var(bounds=(UNIT_COST, 10 * UNIT_COST))


@m.Block(list(DEMAND_SCALE))
def retailer(b: pyo.Block, region: str) -> None:
    # Logarithms keep power-law demand well scaled for the solver, and bounds let its reply be proven.
    b.log_price = pyo.Var(bounds=(1, 5), initialize=3)
    b.log_advertising = pyo.Var(bounds=(-2, 4), initialize=1)
    b.demand = pyo.Expression(expr=DEMAND_SCALE[region] * pyo.exp(BETA * b.log_advertising - ALPHA * b.log_price))
    margin = pyo.exp(b.log_price) - m.wholesale - pyo.exp(b.log_advertising)
    b.profit = pyo.Objective(expr=margin * b.demand, sense=pyo.maximize)


sold = sum(b.demand for b in m.retailer.values())
m.profit = pyo.Objective(expr=(m.wholesale - UNIT_COST) * sold, sense=pyo.maximize)

result = stackelberg.solve(stackelberg.Bilevel(m, follower=list(m.retailer.values())), "hybrid", seed=1)
print(f"{result.status}: wholesale {m.wholesale.value:.2f}, retail {pyo.exp(m.retailer['west'].log_price.value):.2f}")
