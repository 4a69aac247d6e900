"""Reference data, and the model's formulas written out plainly, apart from the package's own."""

import json
import math
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import brentq
from scipy.special import xlogy

import stackelberg
from stackelberg.solvers.budget import Budget

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
ANSWERS = json.loads((REFERENCE / "answers.json").read_text())


def reference(name, **overrides):
    return stackelberg.load(REFERENCE / f"{name}.json", **overrides)


def document(name="n2-both"):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def game(instance, key):
    """`key` is "manufacturer" or a wholesale rule."""
    return stackelberg.manufacturer_led(instance) if key == "manufacturer" else stackelberg.retailer_led(instance, key)


def answer(name, key):
    return ANSWERS[name]["manufacturer_leads" if key == "manufacturer" else f"retailer_leads_{key}"]


def best_profit(name, key):
    return answer(name, key)["manufacturer_profit" if key == "manufacturer" else "retailer_profit"]


def in_other_money(instance, factor):
    """The same market with every amount of money multiplied by `factor`."""
    money = ("unit_cost", "setup_cost", "ordering_cost", "max_wholesale_price", "max_retail_price")
    budgets = ("production_budget", "advertising_budget")
    return instance.replace(
        demand_scale=instance.demand_scale * factor ** (instance.price_elasticity - instance.advertising_elasticity),
        **{name: getattr(instance, name) * factor for name in money + budgets if getattr(instance, name) is not None},
    )


def demand(data, p, a):
    return data.demand_scale * np.exp(xlogy(data.advertising_elasticity, a) - data.price_elasticity * np.log(p))


def profits(data, psi, cycle, p, a):
    sold = demand(data, p, a)
    if cycle is None:
        return (psi - data.unit_cost) @ sold, (p - psi - a) @ sold
    holding = data.holding_rate * cycle / 2
    maker = (psi - data.unit_cost * (1 + holding / data.production_ratio)) @ sold - data.setup_cost.sum() / cycle
    return maker, (p - psi * (1 + holding) - a) @ sold - data.ordering_cost.sum() / cycle


def retailer_reply(data, psi, cycle):
    alpha, beta = data.price_elasticity, data.advertising_elasticity
    cost = psi * (1 + data.holding_rate * (cycle or 0) / 2)
    # The best advertising at any price is β(p − c)/((1 + β)μ), so a price limit only clips the price.
    p = np.minimum(alpha * cost / (alpha - beta - 1), data.max_retail_price)

    def advertising(log_mu):
        return beta * (p - cost) / (1 + beta) / math.exp(log_mu)

    def excess(log_mu):
        return advertising(log_mu) @ demand(data, p, advertising(log_mu)) - (data.advertising_budget or math.inf)

    return p, advertising(0 if excess(0) <= 0 else brentq(excess, 0, 60, xtol=1e-14))


def manufacturer_reply(data, rule, p, a):
    sold = demand(data, p, a)
    if data.setup_cost is None:
        return data.max_wholesale_price if rule == "cap" else data.markup * data.unit_cost, None
    volume = data.unit_cost * sold
    economic = math.sqrt(2 * data.setup_cost.sum() / (data.holding_rate * (volume / data.production_ratio).sum()))
    cycle = min(economic, (data.production_budget or math.inf) / volume.sum())
    if rule == "cap":
        return data.max_wholesale_price, cycle
    holding = data.holding_rate * cycle * data.unit_cost / (2 * data.production_ratio)
    return data.markup * (data.unit_cost + data.setup_cost / (cycle * sold) + holding), cycle


def linear_demand():
    """The textbook channel: the wholesale price is 6, the retail price 8, and the profits are 8 and 4."""
    m = pyo.ConcreteModel()
    m.wholesale = pyo.Var(bounds=(2, 10))
    m.retailer = pyo.Block()
    m.retailer.price = pyo.Var(bounds=(0, 10))
    sold = 10 - m.retailer.price
    m.retailer.profit = pyo.Objective(expr=(m.retailer.price - m.wholesale) * sold, sense=pyo.maximize)
    m.profit = pyo.Objective(expr=(m.wholesale - 2) * sold, sense=pyo.maximize)
    return m


def scalar_model(leader, follower, x_bounds=(None, None), y_bounds=(None, None), subject_to=None):
    """Both levels minimise a function of one x and one y."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=x_bounds)
    m.f = pyo.Block()
    m.f.y = pyo.Var(bounds=y_bounds)
    m.cost = pyo.Objective(expr=leader(m.x, m.f.y))
    m.f.cost = pyo.Objective(expr=follower(m.x, m.f.y))
    if subject_to:
        m.f.limit = pyo.Constraint(expr=subject_to(m.x, m.f.y))
    return m


def solve_model(m, **options):
    return stackelberg.solve(stackelberg.Bilevel(m, follower=m.f), **options)


def channel():
    """The shop asks (10 + w)/2, so the leader earns (w − 2)(10 − w)/2, which is 8 at w = 6."""
    m = pyo.ConcreteModel()
    m.w = pyo.Var(bounds=(2, 10))
    m.f = pyo.Block()
    m.f.p = pyo.Var(bounds=(0, 10))
    m.f.goal = pyo.Objective(expr=(m.f.p - m.w) * (10 - m.f.p), sense=pyo.maximize)
    m.goal = pyo.Objective(expr=(m.w - 2) * (10 - m.f.p), sense=pyo.maximize)
    return m


def basket(sizes, room, values, commissions):
    """The shop fills a basket with whole items, and the leader earns w and a commission on each."""
    m = pyo.ConcreteModel()
    m.w = pyo.Var(bounds=(0, 1))
    m.f = pyo.Block()
    m.f.take = pyo.Var(range(len(sizes)), within=pyo.Binary)

    def total(each):
        return sum(amount * m.f.take[i] for i, amount in enumerate(each))

    m.f.fits = pyo.Constraint(expr=total(sizes) <= room)
    m.f.goal = pyo.Objective(expr=total(values), sense=pyo.maximize)
    m.goal = pyo.Objective(expr=m.w + total(commissions), sense=pyo.maximize)
    return m


def prepared(bilevel, replies="nlp", solver=None):
    """The engine's scorer, with its incumbent, checker and replier."""
    from stackelberg.solvers.certify.audit import audit
    from stackelberg.solvers.driver.engine import Job
    from stackelberg.solvers.options import Options
    from stackelberg.solvers.problem.compiling import compiled
    from stackelberg.solvers.search.presets import Advice
    from stackelberg.solvers.solver_choice import SolverChoice

    (problem, source), budget = compiled(bilevel.parts, "all"), Budget(None, None, ())
    chosen = solver and SolverChoice(solver)
    job = Job(problem, source, None, Options("hybrid", replies, chosen, 0, None, None, (), None), budget, Advice())
    scorer = job.scorer(budget, lambda x, y: audit(problem, source, x, y))
    scorer.source = source
    return scorer
