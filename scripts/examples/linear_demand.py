"""Double marginalisation with demand 10 − p and unit cost 2. The textbook answer is w = 6 and p = 8."""

import pyomo.environ as pyo

import stackelberg

m = pyo.ConcreteModel()
m.wholesale = pyo.Var(bounds=(2, 10))
m.retailer = pyo.Block()
m.retailer.price = pyo.Var(bounds=(0, 10))
sold = 10 - m.retailer.price
m.retailer.profit = pyo.Objective(expr=(m.retailer.price - m.wholesale) * sold, sense=pyo.maximize)
m.profit = pyo.Objective(expr=(m.wholesale - 2) * sold, sense=pyo.maximize)

result = stackelberg.solve(stackelberg.Bilevel(m, follower=m.retailer), seed=1)
print(f"{result.status}: wholesale {m.wholesale.value:.2f}, retail {m.retailer.price.value:.2f}")
