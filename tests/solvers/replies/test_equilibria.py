"""Followers that depend on each other."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import stackelberg


def game(leader, costs, x=(0, 10), y=(0, 10), limits=(), domain=pyo.Reals):
    """Everyone minimises a function of x and of the list of all followers' variables. `limits` bind each follower."""
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=x), pyo.Block(range(len(costs)))
    for f in m.f.values():
        f.y = pyo.Var(bounds=y, within=domain)
    ys = [f.y for f in m.f.values()]
    for f, cost in zip(m.f.values(), costs, strict=True):
        f.cost, f.limits = pyo.Objective(expr=cost(m.x, ys)), pyo.ConstraintList()
        for limit in limits:
            f.limits.add(limit(m.x, ys))
    m.cost = pyo.Objective(expr=leader(m.x, ys))
    return stackelberg.Bilevel(m, m.f, decisions=[m.x])


def cournot(n):
    """The price is 100 less all output, and a unit costs 10. The leader makes 45, and earns 45²/(n + 1)."""
    costs = [lambda x, y, k=k: (x + sum(y) - 90) * y[k] for k in range(n)]
    return game(lambda x, y: (x + sum(y) - 90) * x, costs, (0, 100), (0, None))


@pytest.mark.parametrize("n", [2, 20])
def test_cournot_followers_match_the_closed_form(n, silent):
    result = stackelberg.solve(cournot(n), "exact")
    assert (result.status, result.warnings, result.worst_case) == ("optimal", (), result.leader_objective)
    assert result.leader_objective == pytest.approx(-(45**2) / (n + 1))
    assert list(result.values.values()) == pytest.approx([45] + [45 / (n + 1)] * n, rel=1e-5)


@pytest.mark.parametrize("method", ["mica", "ica", "es", "grid", "hybrid"])
def test_every_search_finds_an_equilibrium(method):
    result = stackelberg.solve(cournot(2), method, max_evaluations=150)
    x, *outputs = result.values.values()
    assert outputs == pytest.approx([(90 - x) / 3] * 2)
    assert (result.leader_objective, result.evidence.reply_proven) == (pytest.approx(-675, rel=1e-2), True)


def test_a_named_solver_checks_each_rival():
    pytest.importorskip("pyomo_pounce")
    result = stackelberg.solve(cournot(2), "exact", solver="pounce")
    assert (result.proven, result.leader_objective) == (True, pytest.approx(-675))


@pytest.mark.parametrize("method", ["exact", "es"])
@pytest.mark.slow
def test_a_shared_constraint_gives_many_equilibria(method):
    """Each wants 4 of a capacity x that costs 0.5. Any split of x ≤ 8 with no share above 4 is an equilibrium."""
    wishes = [lambda x, y, k=k: (y[k] - 4) ** 2 for k in range(2)]
    problem = game(lambda x, y: 0.5 * x - y[0], wishes, (5, 10), limits=[lambda x, y: y[0] + y[1] <= x])
    result = stackelberg.solve(problem, method, max_evaluations=None if method == "exact" else 60)
    x = result.values["x"]
    assert result.proven == (method == "exact")
    assert x == pytest.approx(5, abs=0.3)
    assert (result.leader_objective, result.worst_case) == pytest.approx((0.5 * x - 4, 0.5 * x - (x - 4)))
    assert "several equilibria" in result.warnings[0]


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_a_coordination_game(domain):
    """With a bonus x below 1, both joining and neither joining are equilibria. The leader wants both."""
    joining = [lambda x, y, k=k: y[k] * (1 - x - 2 * y[1 - k]) for k in range(2)]
    result = stackelberg.solve(game(lambda x, y: x - 3 * sum(y), joining, (0, 2), (0, 1), domain=domain), "exact")
    assert (result.status, result.safer_decision) == ("optimal", None)
    assert (result.leader_objective, result.worst_case) == pytest.approx((-6, 0), abs=1e-6)


def test_a_stationary_point_is_no_equilibrium():
    """Each follower's cost is concave, so y = 0 meets the KKT conditions, and is its worst reply."""
    costs = [lambda x, y, k=k: -(y[k] ** 2) + 0.1 * y[0] * y[1] for k in range(2)]
    result = stackelberg.solve(game(lambda x, y: x + y[0] ** 2 + y[1] ** 2, costs, (0, 1), (-1, 1)), "exact")
    assert (result.proven, result.leader_objective) == (True, pytest.approx(2))
    assert result.values["f[0].y"] == pytest.approx(-result.values["f[1].y"])


@pytest.mark.parametrize("method", ["exact", "mica"])
def test_matching_pennies_have_no_equilibrium(method):
    costs = [lambda x, y: (2 * y[0] - 1) * (2 * y[1] - 1), lambda x, y: (1 - 2 * y[0]) * (2 * y[1] - 1)]
    problem = game(lambda x, y: x + y[0], costs, y=(0, 1), domain=pyo.Integers)
    result = stackelberg.solve(problem, method, max_evaluations=6)
    assert (result.status, result.values) == ("no_solution", {})
    assert "No equilibrium was found" in result.warnings[0]


@pytest.mark.parametrize("seed", [*range(7), 125, 327])
def test_integer_games_agree_with_enumeration(seed):
    """The last two need SCIP to have room above the known point, and to leave products of binaries alone."""
    rng = np.random.default_rng(seed)
    (a, b, c), shares = rng.integers(-4, 5, (3, 3)).tolist(), rng.integers(1, 4, 3).tolist()
    product = seed % 2

    def cost(k):
        return lambda x, y: a[k] * y[k] + product * (b[k] * y[0] * y[1] + x * y[k])

    def leader(x, y):
        return c[0] * y[0] + c[1] * y[1] + c[2] * x

    def fits(x, y):
        return shares[0] * y[0] + shares[1] * y[1] <= 2 + shares[2] * x

    def is_stable(x, y):
        moves = [(k, (v, y[1]) if k == 0 else (y[0], v)) for k in range(2) for v in range(4)]
        return fits(x, y) and all(cost(k)(x, y) <= cost(k)(x, other) for k, other in moves if fits(x, other))

    outcomes = [(leader(x, y), x) for x, *y in itertools.product(range(4), repeat=3) if is_stable(x, y)]
    problem = game(leader, [cost(0), cost(1)], (0, 3), (0, 3), [fits], pyo.Integers)
    problem.model.x.domain = pyo.Integers
    result = stackelberg.solve(problem, "exact")
    assert (result.proven, result.leader_objective) == (True, min(outcomes)[0])
    assert result.worst_case == max(value for value, x in outcomes if x == result.values["x"])


def test_rivals_are_not_saved_as_mps(tmp_path):
    with pytest.raises(stackelberg.StackelbergError, match="of a rival"):
        stackelberg.save(cournot(2), tmp_path / "p.mps")


def entry_game(demand, costs, fees):
    """Cournot rivals pay a fee to enter, and a tax on each unit. With each tax's revenues in all equilibria."""
    m = pyo.ConcreteModel()
    m.tax, m.firm = pyo.Var(bounds=(0, 15), within=pyo.Integers), pyo.Block(range(len(costs)))
    for firm in m.firm.values():
        firm.output, firm.enters = pyo.Var(bounds=(0, 40)), pyo.Var(within=pyo.Binary)
        firm.open = pyo.Constraint(expr=firm.output <= 40 * firm.enters)
    total = sum(firm.output for firm in m.firm.values())
    for firm, cost, fee in zip(m.firm.values(), costs, fees, strict=True):
        firm.loss = pyo.Objective(expr=(total + cost + m.tax - demand) * firm.output + fee * firm.enters)
    m.revenue = pyo.Objective(expr=m.tax * total, sense=pyo.maximize)
    revenues = {tax: [] for tax in range(16)}
    for tax, *inside in itertools.product(revenues, *[(False, True)] * len(costs)):
        unit_costs = np.add(costs, tax)
        margins = ((demand + unit_costs @ inside) / (sum(inside) + 1) - unit_costs).clip(0)
        # A firm inside makes its margin in units, and a newcomer would make half of it.
        if np.where(inside, margins**2 >= fees, margins**2 / 4 <= fees).all():
            revenues[tax].append(tax * margins @ inside)
    return stackelberg.Bilevel(m, m.firm), revenues


@pytest.mark.parametrize("market", [(32, [4, 2, 3], [6.37, 8.37, 5.37]), (30, [4, 3], [47.37, 21.37])])
@pytest.mark.slow
def test_entry_games_agree_with_enumeration(market):
    """A firm that stays out is left with an output of 1e-17, which must not reach a cut."""
    problem, revenues = entry_game(*market)
    result = stackelberg.solve(problem, "exact")
    assert (result.proven, result.leader_objective) == (True, pytest.approx(max(map(max, revenues.values()))))
    assert result.worst_case == pytest.approx(min(revenues[result.values["tax"]]))


def test_a_worst_equilibrium_that_cannot_be_proven_is_searched_for():
    """Each joins if the other does. SCIP has no atan."""
    joining = [lambda x, y, k=k: y[k] * pyo.atan(1 - 2 * y[1 - k]) for k in range(2)]
    result = stackelberg.solve(game(lambda x, y: x - 3 * sum(y), joining, (0, 0), (0, 1)), "es", max_evaluations=2)
    assert (result.leader_objective, result.worst_case) == pytest.approx((-6, 0), abs=1e-6)
    assert "worst outcome that was found, and is not proven" in result.warnings[-1]
