"""Followers whose rows keep their integers whole, against determinants and brute force."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from integer_families import Matrices, model_of, optimum
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import stackelberg
from stackelberg.solvers.problem.compiling import compiled
from stackelberg.solvers.proof.tree.linear import linear_player


def drawn(seed):
    """Two decisions move the limits of four rows, in which each of six variables has two entries of either sign."""
    rng, rows = np.random.default_rng(seed), np.zeros((4, 6))
    for column in rows.T:
        column[rng.choice(4, 2, replace=False)] = 1, rng.choice([-1, -1, -1, 1])
    rows[0, 0] *= 1 + (seed % 7 == 0)
    matrix, limits = np.hstack([rng.integers(-1, 2, (4, 2)), rows]), rng.integers(0, 3, 4) + 0.5 * (seed % 11 == 0)
    scales = rng.choice([1, -1, 1, 1], 4) * 10.0 ** rng.integers(-3, 4, 4)
    theirs = matrix * scales[:, None], np.abs(scales) * limits
    ours = rng.integers(-2, 3, (1, 8)) * (seed % 3 == 0), np.array([2])
    return Matrices(2, np.full(8, 2), np.ones(8, bool), rng.integers(-9, 10, 8), rng.integers(-2, 3, 6), ours, theirs)


def is_recognised(problem):
    return compiled(problem.parts)[0].followers[0].has_whole_vertices


def is_unimodular(game):
    """Once the variables that the follower would always push to a bound are fixed."""
    follower = linear_player(compiled(model_of(game).parts)[0], 0)
    rows = follower.matrix.toarray()[:, 2:]
    sizes = np.abs(rows).max(axis=1)
    rows, limits = rows / sizes[:, None], follower.limits / sizes
    minors = [
        np.linalg.det(rows[np.ix_(some, columns)])
        for size in range(1, len(rows) + 1)
        for some, columns in itertools.product(*(itertools.combinations(range(n), size) for n in rows.shape))
    ]
    return np.allclose(limits, limits.round()) and np.isin(np.round(minors, 9), [-1, 0, 1]).all()


def test_only_a_totally_unimodular_follower_is_recognised():
    verdicts = [(is_recognised(model_of(game)), is_unimodular(game)) for game in map(drawn, range(60))]
    assert (True, False) not in verdicts
    assert min(verdicts.count((True, True)), verdicts.count((False, False))) >= 10


@pytest.mark.parametrize(("sign", "is_whole"), [(-1, True), (1, False)])
def test_rows_that_each_join_two_start_times(sign, is_whole):
    """Sums of all pairs of four have a vertex of halves, and differences have none."""
    rows = np.array(
        [np.eye(5)[i] + sign * np.eye(5)[j] + np.eye(5)[0] for i, j in itertools.permutations(range(1, 5), 2)]
    )
    costs, none = -np.arange(1.0, 5), (np.zeros((0, 5)), np.zeros(0))
    game = Matrices(1, np.full(5, 9), np.ones(5, bool), np.ones(5), costs, none, (rows, np.full(12, 3)))
    assert is_recognised(model_of(game)) == is_whole


def test_a_continuous_decision_in_a_row_makes_fractional_vertices():
    game = next(game for game in map(drawn, range(60)) if is_recognised(model_of(game)))
    assert not is_recognised(model_of(game._replace(integer=np.arange(8) >= 2)))


@pytest.mark.slow
def test_its_optimality_conditions_give_the_optimum(monkeypatch):
    monkeypatch.setattr("stackelberg.solvers.proof.tree.plan._MANY_BITS", 0)
    games = [game for game in map(drawn, range(80)) if is_recognised(model_of(game))]
    for game, best in zip(games, map(optimum, games), strict=True):
        result = stackelberg.solve(model_of(game), "exact")
        assert (result.proven, result.leader_objective) == (
            (True, pytest.approx(best)) if best < np.inf else (False, None)
        )


def test_delays_on_a_path_in_binaries_are_proven_by_the_dual():
    rng, m, nodes = np.random.default_rng(0), pyo.ConcreteModel(), range(16)
    arcs = [(v, v + step) for v in nodes for step in (1, 4) if v + step < 16 and (step == 4 or v % 4 < 3)]
    times, delays = rng.integers(5, 60, (2, len(arcs)))
    m.x, m.driver = pyo.Var(arcs, within=pyo.Binary), pyo.Block()
    m.driver.y = y = pyo.Var(arcs, within=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(m.x.values()) <= 2)
    m.driver.flow = pyo.Constraint(nodes, rule=lambda _, v: sum(y[v, :]) - sum(y[:, v]) == (v == 0) - (v == 15))
    trip = sum((time + delay * m.x[a]) * y[a] for a, time, delay in zip(arcs, times, delays, strict=True))
    m.driver.time, m.time = pyo.Objective(expr=trip), pyo.Objective(expr=trip, sense=pyo.maximize)
    lengths = (times + delays * np.isin(range(len(arcs)), hit) for hit in itertools.combinations(range(len(arcs)), 2))
    ends = tuple(np.array(arcs, np.int32).T)
    longest = max(dijkstra(csr_array((each, ends), (16, 16)), indices=0)[-1] for each in lengths)
    result = stackelberg.solve(stackelberg.Bilevel(m, m.driver))
    assert (result.proven, result.leader_objective, "dual" in result.engine) == (True, pytest.approx(longest), True)


def test_prices_for_customers_who_each_pick_one_product():
    """Some optimum has whole prices, since all that customers will pay is whole."""
    m, worth = pyo.ConcreteModel(), np.random.default_rng(1).integers(5, 40, (12, 2))
    m.price, m.customers = pyo.Var(range(2), bounds=(0, 40)), pyo.Block()
    m.customers.buys = buys = pyo.Var(range(12), range(2), within=pyo.Binary)
    m.customers.one = pyo.Constraint(range(12), rule=lambda _, i: sum(buys[i, :]) <= 1)
    m.customers.gain = pyo.Objective(expr=sum((worth[k] - m.price[k[1]]) * buys[k] for k in buys), sense=pyo.maximize)
    m.revenue = pyo.Objective(expr=sum(m.price[k[1]] * buys[k] for k in buys), sense=pyo.maximize)
    lists = itertools.product(range(41), repeat=2)
    best = max(sum(max((0, 0), *zip(each - prices, prices, strict=True))[1] for each in worth) for prices in lists)
    result = stackelberg.solve(stackelberg.Bilevel(m, m.customers))
    assert (result.proven, result.leader_objective, "cuts" in result.engine) == (True, pytest.approx(best), False)
    assert {variable.value for variable in buys.values()} == {0, 1}
