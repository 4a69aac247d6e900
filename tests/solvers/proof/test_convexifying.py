"""A price for each product, where the plain form of the revenue leaves a wide gap."""

import numpy as np
import pyomo.environ as pyo
import pytest
from retailers import shops

import stackelberg
from stackelberg.solvers.proof import loop, relaxation
from stackelberg.solvers.reductions.restatements import Squares


@pytest.mark.slow
@pytest.mark.parametrize(("count", "products", "one_list"), [(1, 6, False), (3, 2, False), (2, 3, True)])
def test_retailers_with_linear_demand(count, products, one_list):
    problem, profit = shops(0, count, products, one_list)
    result = stackelberg.solve(problem, "exact", time_limit=60)
    assert (result.proven, result.warnings) == (True, ())
    assert result.leader_objective == pytest.approx(profit, rel=1e-4)
    assert result.bound >= profit * (1 - 1e-7)


@pytest.mark.parametrize("seed", range(2))
def test_households_at_their_limits(seed):
    """Each takes its wish less a share of the price, within 0 and 3. A grid finds each hour's best price."""
    rng, hours, m = np.random.default_rng(seed), range(6), pyo.ConcreteModel()
    wishes, shares, costs = rng.uniform(1, 9, (2, 6)), rng.uniform(0.1, 0.5, 2), rng.uniform(0, 10, 6)
    m.price, m.home = pyo.Var(hours, bounds=(0, 30)), pyo.Block(range(2))
    for home, wish, share in zip(m.home.values(), wishes, shares, strict=True):
        home.use = pyo.Var(hours, bounds=(0, 3))
        bill = sum(m.price[t] * home.use[t] + (home.use[t] - wish[t]) ** 2 / (2 * share) for t in hours)
        home.cost = pyo.Objective(expr=bill)
    margins = sum((m.price[t] - costs[t]) * home.use[t] for t in hours for home in m.home.values())
    m.profit = pyo.Objective(expr=margins - 0.01 * m.price[0] ** 2, sense=pyo.maximize)
    grid = np.linspace(0, 30, 30_001)[:, None]
    used = sum((wish - share * grid).clip(0, 3) for wish, share in zip(wishes, shares, strict=True))
    profit = ((grid - costs) * used - 0.01 * grid**2 * np.eye(6)[0]).max(axis=0).sum()
    result = stackelberg.solve(stackelberg.Bilevel(m, m.home), "exact", time_limit=60)
    assert (result.proven, result.leader_objective) == (True, pytest.approx(profit, rel=2e-4))
    assert result.bound >= profit * (1 - 1e-7)


def test_the_plain_form_takes_over_from_one_that_scip_cannot_solve(monkeypatch):
    monkeypatch.setattr(
        relaxation, "convexified", lambda known, _: Squares([{(0,): 1e-30}], [], known.program.objective)
    )
    problem, profit = shops(0, 1, 1)
    problem.model.wholesale.setub(100)
    result = stackelberg.solve(problem, "exact", time_limit=60)
    assert (result.proven, result.leader_objective) == (True, pytest.approx(profit, rel=1e-4))


def test_a_higher_cap_on_penalties_does_not_restart_the_tree_of_squares(monkeypatch):
    def noting(self, state, seconds):
        states = list(step(self, state, seconds))
        if state.relaxation.forms[0] and states[-1].relaxation.cap > state.relaxation.cap:
            is_kept.append(states[0].trees[0].session in [tree.session for tree in states[-1].trees])
        return iter(states)

    is_kept, step = [], loop.CutLoop.step
    monkeypatch.setattr(relaxation, "_FIRST_CAP", 1.0)
    monkeypatch.setattr(loop, "_FIRST_PAUSE", 5)
    monkeypatch.setattr(loop.CutLoop, "step", noting)
    problem, profit = shops(0, 2, 3, one_list=True)
    result = stackelberg.solve(problem, "exact", time_limit=60, proof_solver="scip")
    assert (result.proven, result.leader_objective) == (True, pytest.approx(profit, rel=1e-4))
    assert is_kept[0]


def test_both_forms_take_turns_to_the_same_optimum_under_price_caps(monkeypatch):
    def solved():
        problem, _ = shops(0, 3, 1)
        problem.model.wholesale.setub(70)
        problem.model.shop[0].price.setub(50)
        problem.model.shop[1].price.setub(55)
        return stackelberg.solve(problem, "exact", time_limit=60, proof_solver="scip")

    def noting(self, state, seconds):
        is_plain.append(state.relaxation.forms[0] is None)
        return step(self, state, seconds)

    restated, is_plain, step = solved(), [], loop.CutLoop.step
    monkeypatch.setattr(loop, "_FIRST_PAUSE", 1)
    monkeypatch.setattr(loop, "_GROWTH", 2)
    monkeypatch.setattr(loop.CutLoop, "step", noting)
    in_turns = solved()
    assert np.diff(is_plain).sum() >= 2
    monkeypatch.undo()
    monkeypatch.setattr(relaxation, "convexified", lambda *_: None)
    plain = solved()
    assert (restated.proven, in_turns.proven, plain.proven) == (True, True, True)
    assert [restated.bound, in_turns.bound] == pytest.approx([plain.leader_objective] * 2, rel=1e-4)
