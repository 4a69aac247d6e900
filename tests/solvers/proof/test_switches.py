"""Linear followers whose pairs go to HiGHS, against enumeration of their vertices."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import stackelberg
from stackelberg.solvers.backends.highs import LiveModel
from stackelberg.solvers.proof import loop, switches

HOURS, USED = 5, 2


@pytest.fixture(autouse=True)
def _switch_after_one_node(monkeypatch):
    monkeypatch.setattr(loop, "_FIRST_PAUSE", 1)
    monkeypatch.setattr(loop.ProofSolver, "switch_nodes", 1)


def drawn(seed):
    """Spot prices, what each of two households gains by an hour, and their sizes."""
    rng = np.random.default_rng(seed)
    return rng.uniform(2, 9, HOURS), rng.uniform(0, 5, (2, HOURS)), rng.uniform(1, 4, 2)


def tariff(spot, likes, sizes, money=1.0):
    m = pyo.ConcreteModel()
    m.p = pyo.Var(range(HOURS), bounds=(4 * money, 16 * money))
    m.mean = pyo.Constraint(expr=sum(m.p.values()) <= 9 * money * HOURS)
    m.f = pyo.Block(range(2))
    for f, like, size in zip(m.f.values(), likes, sizes, strict=True):
        f.use = pyo.Var(range(HOURS), bounds=(0, size))
        f.need = pyo.Constraint(expr=sum(f.use.values()) == USED * size)
        f.cost = pyo.Objective(expr=sum((m.p[t] - money * like[t]) * f.use[t] for t in m.p))
    margins = sum((m.p[t] - money * spot[t]) * f.use[t] for f in m.f.values() for t in m.p)
    m.profit = pyo.Objective(expr=margins, sense=pyo.maximize)
    return stackelberg.Bilevel(m, list(m.f.values()))


def optimum(spot, likes, sizes):
    """For each choice of hours by each household, a linear program gives the best prices that lead to it."""
    best, axes = -np.inf, np.eye(HOURS)
    for choices in itertools.product(itertools.combinations(range(HOURS), USED), repeat=2):
        swaps = [
            (k, axes[a] - axes[b]) for k, used in enumerate(choices) for a in used for b in {*range(HOURS)} - {*used}
        ]
        sold = sum(size * axes[list(used)].sum(axis=0) for size, used in zip(sizes, choices, strict=True))
        rows, limits = [np.ones(HOURS), *(row for _, row in swaps)], [9 * HOURS, *(row @ likes[k] for k, row in swaps)]
        if (found := linprog(-sold, rows, limits, bounds=(4, 16))).success:
            best = max(best, -found.fun - sold @ spot)
    return best


@pytest.mark.parametrize(("seed", "money"), [(0, 1), (1, 1e4), (2, 1e-3), (3, 1)])
def test_tariffs_agree_with_enumeration(seed, money):
    result, best = stackelberg.solve(tariff(*drawn(seed), money), "exact"), money * optimum(*drawn(seed))
    assert (result.status, result.engine) == ("optimal", "SCIP on optimality conditions, then HiGHS")
    assert result.leader_objective == pytest.approx(best, rel=1e-4)
    assert result.bound >= best * (1 - 1e-6)


def test_scip_goes_on_where_no_bound_can_be_derived(monkeypatch):
    monkeypatch.setattr(switches, "_LARGEST", 1e-3)
    result = stackelberg.solve(tariff(*drawn(0)), "exact")
    assert (result.status, result.engine) == ("optimal", "SCIP on optimality conditions")
    assert result.leader_objective == pytest.approx(optimum(*drawn(0)), rel=1e-4)


def test_a_run_that_stops_at_once_gives_no_bound(monkeypatch):
    def stopping(model, lp, limits, start):
        return branch(model, lp, limits._replace(seconds=1e-9) if limits.should_stop else limits, start)

    def noting(*arguments, **named):
        outcomes.append(switches.solve_switched(*arguments, **named))
        return outcomes[-1]._replace(status="failed")

    branch, outcomes = LiveModel._by_branching, []
    monkeypatch.setattr(LiveModel, "_by_branching", stopping)
    monkeypatch.setattr(loop, "solve_switched", noting)
    stackelberg.solve(tariff(*drawn(0)), "exact")
    assert outcomes[0].bound == -np.inf
