"""What belongs to a branch, or to a block, holds there and only there. The plant aims at the target."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from support import scalar_model, solve_model


def plant():
    return scalar_model(lambda x, y: -y, lambda x, y: (y - x) ** 2, (0, 10), (0, 10))


def assert_output(m, most):
    result = solve_model(m, method="exact", time_limit=20)
    assert (result.proven, result.leader_objective) == (True, pytest.approx(-most, rel=1e-4))


@pytest.mark.parametrize("holder", [lambda m: m, lambda m: m.f])
def test_a_big_m_that_is_too_small_is_ignored(holder):
    m = plant()
    m.f.mode = Disjunction(expr=[[m.f.y <= 1], [m.f.y >= 4]])
    holder(m).BigM = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    holder(m).BigM[None] = 5
    assert_output(m, 10)


@pytest.mark.parametrize("function", [pyo.log, pyo.sqrt, lambda u: u**1.5, lambda u: pyo.log(pyo.sqrt(u))])
@pytest.mark.parametrize("holder", [lambda m: m, lambda m: m.f])
@pytest.mark.slow
def test_a_function_needs_no_value_in_a_branch_that_is_not_chosen(function, holder):
    m = plant()
    holder(m).mode = Disjunction(expr=[[function(3 - m.f.y) >= 0.1], [m.f.y >= 3.5]])
    assert_output(m, 10)


def test_a_chosen_branch_still_binds():
    m = plant()
    m.f.mode = Disjunction(expr=[[pyo.log(3 - m.f.y) >= 0], [m.f.y <= 1]])
    assert_output(m, 2)


@pytest.mark.parametrize("through_a_block", [False, True])
def test_a_reference_makes_a_constraint_the_followers(through_a_block):
    """As the leader's own constraint, it would hold the target down to 4 as well."""
    m = scalar_model(lambda x, y: -x - y, lambda x, y: (y - x) ** 2, (0, 10), (0, 10))
    m.rules = pyo.Block()
    m.rules.capacity = pyo.Constraint(expr=m.f.y <= 4)
    m.f.shared = pyo.Reference(m.rules if through_a_block else m.rules.capacity)
    assert_output(m, 14)


def test_a_reference_to_the_followers_constraint_leaves_it_there():
    m = scalar_model(lambda x, y: -x - y, lambda x, y: (y - x) ** 2, (0, 10), (0, 10), lambda x, y: y <= 4)
    m.seen, m.f.target = pyo.Reference(m.f.limit), pyo.Reference(m.x)
    assert_output(m, 14)
