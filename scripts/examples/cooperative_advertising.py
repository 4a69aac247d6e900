"""The manufacturer pays a share t of the retailer's advertising a, and sales are 100√a.

With unit margins M and R, the retailer spends (50R/(1 − t))², and the best share is (2M − R)/(2M + R) = 0.6.
"""

import pyomo.environ as pyo

import stackelberg

MANUFACTURER_MARGIN, RETAILER_MARGIN = 4.0, 2.0

m = pyo.ConcreteModel()
m.share = pyo.Var(bounds=(0, 0.95))
m.retailer = pyo.Block()
m.retailer.advertising = pyo.Var(within=pyo.NonNegativeReals, initialize=10_000)
sales = 100 * pyo.sqrt(m.retailer.advertising)
m.retailer.profit = pyo.Objective(
    expr=RETAILER_MARGIN * sales - (1 - m.share) * m.retailer.advertising, sense=pyo.maximize
)
m.profit = pyo.Objective(expr=MANUFACTURER_MARGIN * sales - m.share * m.retailer.advertising, sense=pyo.maximize)

result = stackelberg.solve(stackelberg.Bilevel(m, follower=m.retailer), seed=1)
print(f"{result.status}: share {m.share.value:.2f}, advertising {m.retailer.advertising.value:.0f}")
