"""The followers' duals, against HiGHS's own through Pyomo and against the change in the optimal value."""

import numpy as np
import pyomo.environ as pyo
import pytest
from support import basket, game, manufacturer_reply, profits, reference, retailer_reply, scalar_model, solve_model

import stackelberg


def plant(seed, unit=1.0, money=1.0, sense=pyo.maximize):
    """Rows of every kind, among them those on one variable. The numbers are generic, so the duals are unique."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=(0, 3)), pyo.Block()
    m.f.y = pyo.Var(range(6), bounds=(0, None))
    y, uses = [v / unit for v in m.f.y.values()], rng.uniform(1, 5, (4, 6)).tolist()
    # Each is 28 where all variables are 0.5.
    a, b, c, d = (56 * sum(w / sum(row) * v for w, v in zip(row, y, strict=True)) for row in uses)
    m.f.below, m.f.turned = pyo.Constraint(expr=a <= 30 + m.x), pyo.Constraint(expr=-b >= -31)
    m.f.between, m.f.equal = pyo.Constraint(expr=(25, c, 29)), pyo.Constraint(expr=d == 28)
    m.f.each = pyo.Constraint(range(4), rule=lambda f, j: 2 * y[j] <= 3 + j)
    m.f.held, m.f.least = pyo.Constraint(expr=y[5] == 0.5), pyo.Constraint(expr=y[4] >= 0.25)
    gain = sum(w * v for w, v in zip(rng.uniform(1, 9, 6).tolist(), y, strict=True))
    m.f.goal = pyo.Objective(expr=-int(sense) * money * gain, sense=sense)
    m.goal = pyo.Objective(expr=m.x)
    return m


@pytest.mark.parametrize(("unit", "money"), [(1, 1), (1e6, 1e-5), (1e-6, 1e7)])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("seed", range(3))
def test_a_linear_follower_has_the_duals_that_pyomo_imports(seed, sense, unit, money):
    alone = plant(seed, sense=sense)
    alone.x.fix(0)
    alone.goal.deactivate()
    alone.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("highs").solve(alone)
    m = plant(seed, unit, money, sense)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    duals = solve_model(m).duals
    assert {n: v / money for n, v in duals.items()} == pytest.approx(
        {c.name: v for c, v in alone.dual.items()}, abs=1e-7
    )
    assert {row.name: value for row, value in m.dual.items()} == duals


def test_a_curved_row_and_a_corner():
    """With y² ≤ 4 + b, the cost |y − 5| + x is 5 − √(4 + b), whose slope is −1/4."""
    m = scalar_model(lambda x, y: x + y, lambda x, y: abs(y - 5) + x, (0, 1), (0, 9), lambda x, y: y**2 <= 4 + x)
    assert solve_model(m).duals == {"f.limit": pytest.approx(-0.25)}


def test_they_agree_with_the_duals_that_the_leader_chose():
    """The cheap plant just meets the demand, so any price from 2 to 7 clears the market."""
    m = pyo.ConcreteModel()
    m.price, m.offer, m.f = pyo.Var(), pyo.Var(bounds=(1, 2)), pyo.Block()
    m.f.y = y = pyo.Var([0, 1], bounds=(0, None))
    m.f.balance, m.f.size = pyo.Constraint(expr=y[0] + y[1] == 4), pyo.Constraint(expr=y[0] <= 4)
    m.f.cost = pyo.Objective(expr=m.offer * y[0] + 7 * y[1])
    m.profit = pyo.Objective(expr=m.price * y[0] + m.offer, sense=pyo.maximize)
    result = stackelberg.solve(stackelberg.Bilevel(m, m.f, duals=[(m.price, m.f.balance)]))
    assert result.duals == pytest.approx({"f.balance": 7, "f.size": -5})


def test_an_integer_follower_has_none_and_an_old_value_goes():
    m = basket([8, 5], 10, [1, 2], [1, 0])
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.dual[m.f.fits] = 3.0
    assert (solve_model(m).duals, len(m.dual)) == ({}, 0)


@pytest.mark.parametrize("method", ["exact", "hybrid"])
@pytest.mark.parametrize(("name", "key"), [("n3-tight", "manufacturer"), ("n3-tight", "markup"), ("n2-capped", "cap")])
@pytest.mark.slow
def test_a_games_dual_is_what_more_budget_gains_the_follower(name, key, method):
    data, field = reference(name), "advertising_budget" if key == "manufacturer" else "production_budget"
    problem = game(data, key)
    problem.model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    result = stackelberg.solve(problem, method)
    plan, budget = result.products, getattr(data, field)

    def objective(share):
        other = data.replace(**{field: share * budget})
        if key == "manufacturer":
            reply = retailer_reply(other, plan.wholesale_price, plan.cycle_time)
            return profits(other, plan.wholesale_price, plan.cycle_time, *reply)[1]
        cycle = manufacturer_reply(other, key, plan.retail_price, plan.advertising)[1]
        earned = profits(other, plan.wholesale_price, cycle, plan.retail_price, plan.advertising)[0]
        return -earned if key == "markup" else earned

    slope = (objective(1) - objective(1 - 1e-6)) / (1e-6 * budget)
    ((row, value),) = problem.model.dual.items()
    assert result.duals == {row.name: value}
    assert value == pytest.approx(slope, rel=1e-3, abs=1e-4)


@pytest.mark.slow
def test_a_large_convex_follower():
    """Each of 1,200 amounts wants to be 2, and they may add up to 1,200. A further unit saves 2 × (2 − 1)."""
    m = pyo.ConcreteModel()
    m.room, m.f = pyo.Var(bounds=(1200, 1500)), pyo.Block()
    m.f.amount = pyo.Var(range(1200), bounds=(0, None))
    m.f.total, m.f.slack = (
        pyo.Constraint(expr=sum(m.f.amount.values()) <= m.room),
        pyo.Constraint(expr=m.f.amount[0] <= 5),
    )
    m.f.goal = pyo.Objective(expr=sum((amount - 2) ** 2 for amount in m.f.amount.values()))
    m.goal = pyo.Objective(expr=m.room + m.f.amount[0])
    assert stackelberg.solve(stackelberg.Bilevel(m, m.f)).duals == pytest.approx(
        {"f.total": -2, "f.slack": 0}, abs=1e-5
    )
