"""pyomo.mpec's Complementarity at either level. Each answer is derived beside it."""

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, ComplementarityList, complements
from support import scalar_model, solve_model

from stackelberg import StackelbergError


@pytest.mark.parametrize("bounded", [True, False])
def test_a_household_buys_or_sells(bounded):
    """It buys its 5 units while 5(8 − price) is at least the 12 that selling earns, so the price is 5.6."""
    m = pyo.ConcreteModel()
    m.price, m.f = pyo.Var(bounds=(0, 10)), pyo.Block()
    m.f.bought, m.f.sold = (pyo.Var(bounds=(0, most if bounded else None)) for most in (5, 4))
    m.f.limits = pyo.Constraint([0, 1], rule=lambda f, i: f.sold <= 4 if i else f.bought <= 5)
    m.f.either = Complementarity(expr=complements(m.f.bought >= 0, m.f.sold >= 0))
    m.f.gain = pyo.Objective(expr=(8 - m.price) * m.f.bought + 3 * m.f.sold, sense=pyo.maximize)
    m.revenue = pyo.Objective(expr=m.price * m.f.bought, sense=pyo.maximize)
    result = solve_model(m, time_limit=60)
    assert (result.leader_objective, result.proven) == (pytest.approx(28, rel=1e-4), True)
    assert (set(result.values), m.f.either.active) == ({"price", "f.bought", "f.sold"}, True)


@pytest.mark.parametrize(
    ("condition", "best"),
    [
        # z is max(y − 3, 0), then y held within [2, 5], then 7 − y. The cost is (y − 6)² + z, and y = x.
        (lambda y, z: complements(z >= 0, z - y + 3 >= 0), 2.75),
        (lambda y, z: complements(y - 3 <= z, -z <= 0), 2.75),
        (lambda y, z: complements(pyo.inequality(2, z, 5), z - y), 5),
        (lambda y, z: complements(z - y, pyo.inequality(2, z, 5)), 5),
        (lambda y, z: complements(z + y == 7, z), 0.75),
    ],
)
def test_each_form_in_the_leader(condition, best):
    m = scalar_model(lambda x, y: 0, lambda x, y: (y - x) ** 2, (0, 10), (0, 10))
    m.z, m.conditions = pyo.Var(bounds=(-20, 20)), ComplementarityList()
    m.conditions.add(condition(m.f.y, m.z))
    m.cost.set_value((m.f.y - 6) ** 2 + m.z)
    result = solve_model(m)
    assert (result.leader_objective, result.proven) == (pytest.approx(best, rel=1e-4), True)


def test_a_malformed_one_is_named():
    m = scalar_model(lambda x, y: x, lambda x, y: y, (0, 1), (0, 1))
    m.odd = Complementarity(expr=complements(m.x >= 0, m.f.y))
    with pytest.raises(StackelbergError, match=r"^The Complementarity 'odd' must have exactly two finite limits"):
        solve_model(m)
