"""A leader who expects the worst of the follower's best replies."""

import pyomo.environ as pyo
import pytest

import stackelberg


def solved(m, ties="pessimistic"):
    return stackelberg.solve(stackelberg.Bilevel(m, follower=m.f, ties=ties), time_limit=30)


def shelves(count, domain):
    """A shop fills rented room with either brand, and takes at most 2 of the one that pays 1 in place of 7."""
    m, places = pyo.ConcreteModel(), range(count)
    m.room, m.f = pyo.Var(places, within=domain, bounds=(0, 5)), pyo.Block()
    m.f.dear, m.f.cheap = pyo.Var(places, within=domain, bounds=(0, 9)), pyo.Var(places, within=domain, bounds=(0, 2))
    m.f.rows = pyo.Constraint(places, rule=lambda f, i: f.dear[i] + f.cheap[i] <= m.room[i])
    m.f.filled = pyo.Objective(expr=sum(m.f.dear.values()) + sum(m.f.cheap.values()), sense=pyo.maximize)
    earned = sum(7 * m.f.dear[i] + m.f.cheap[i] - (3.5 + i / 4) * m.room[i] for i in places)
    m.profit = pyo.Objective(expr=earned, sense=pyo.maximize)
    return m


@pytest.mark.parametrize(
    ("count", "domain"), [(1, pyo.Reals), (2, pyo.Integers), pytest.param(10, pyo.Reals, marks=pytest.mark.slow)]
)
def test_a_careful_leader_rents_less(count, domain):
    """A full shelf surely earns 23, and 35 if all goes well."""
    result = solved(shelves(count, domain))
    assert (result.proven, result.warnings) == (True, ())
    assert result.leader_objective == pytest.approx(sum(max(23 - 5 * (3.5 + i / 4), 0) for i in range(count)))
    assert result.worst_case == pytest.approx(result.leader_objective)
    assert solved(shelves(1, domain), "optimistic").leader_objective == pytest.approx(17.5)


def test_an_optimum_that_no_decision_attains():
    """At a toll of 6 the free road ties, so the owner must stay just below it."""
    m = pyo.ConcreteModel()
    m.toll, m.f = pyo.Var(within=pyo.NonNegativeReals), pyo.Block()
    m.f.share = pyo.Var(bounds=(0, 1))
    m.f.cost = pyo.Objective(expr=(4 + m.toll) * m.f.share + 10 * (1 - m.f.share))
    m.revenue = pyo.Objective(expr=m.toll * m.f.share, sense=pyo.maximize)
    result = solved(m)
    assert (result.proven, result.bound) == (True, pytest.approx(6))
    assert 6 * (1 - 1e-4) <= result.leader_objective < 6
    assert "not attained" in result.warnings[0]


def test_a_follower_with_two_optima():
    """It takes y = ±1. The worse of (x − 1)² and (x + 1)² is least at 0."""
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=(-2, 3)), pyo.Block()
    m.f.y = pyo.Var(bounds=(-2, 2))
    m.f.cost, m.cost = pyo.Objective(expr=(m.f.y**2 - 1) ** 2), pyo.Objective(expr=(m.x - m.f.y) ** 2)
    assert solved(m).leader_objective == pytest.approx(1, rel=1e-4)


def test_the_leaders_rows_hold_at_every_best_reply():
    """The follower may take anything up to x, and the leader cannot bear more than 2."""
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=(0, 5)), pyo.Block()
    m.f.y = pyo.Var(bounds=(0, 5))
    m.f.row, m.f.cost = pyo.Constraint(expr=m.f.y <= m.x), pyo.Objective(expr=0 * m.f.y)
    m.bearable, m.profit = pyo.Constraint(expr=m.f.y <= 2), pyo.Objective(expr=m.x, sense=pyo.maximize)
    assert [solved(m, ties).leader_objective for ties in ("optimistic", "pessimistic")] == pytest.approx([5, 2], 1e-4)


def test_a_misspelt_rule_is_refused():
    with pytest.raises(stackelberg.StackelbergError, match="Did you mean 'pessimistic'"):
        solved(shelves(1, pyo.Reals), "pesimistic")
