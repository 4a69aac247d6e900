"""A manufacturer with a unit cost of 10 sells to two retailers, who compete on price.

Each sells 100 − 2p + 1.5p′, where p′ is its rival's price. Its best reply has 4p = 100 + 1.5p′ + 2w, so in equilibrium
both ask (100 + 2w)/2.5. Together they then sell 160 − 0.8w, and (w − 10)(160 − 0.8w) peaks at w = 105, with 7,220.
"""

import pyomo.environ as pyo

import stackelberg

m = pyo.ConcreteModel()
m.wholesale = pyo.Var(bounds=(0, 200))
m.retailer = pyo.Block(["north", "south"])
north, south = m.retailer.values()
north.price, south.price = pyo.Var(bounds=(0, 300)), pyo.Var(bounds=(0, 300))
for shop, rival in ((north, south), (south, north)):
    shop.sold = pyo.Expression(expr=100 - 2 * shop.price + 1.5 * rival.price)
    shop.profit = pyo.Objective(expr=(shop.price - m.wholesale) * shop.sold, sense=pyo.maximize)
m.profit = pyo.Objective(expr=(m.wholesale - 10) * (north.sold + south.sold), sense=pyo.maximize)

result = stackelberg.solve(stackelberg.Bilevel(m, follower=[north, south]), "exact")
print(f"{result.status}: wholesale {m.wholesale.value:.2f}, retail {north.price.value:.2f}, profit {m.profit():.0f}")
