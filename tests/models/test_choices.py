"""The leader's price lists, ordered sets, piecewise functions, disjunctions and logic.

In `support.channel` the leader earns (w − 2)(10 − w)/2, from which each answer follows.
"""

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.gdp import Disjunct, Disjunction
from support import channel, solve_model

import stackelberg


def earned(w):
    return (w - 2) * (10 - w) / 2


def price_list(m):
    m.w.domain = pyo.Set(initialize=[7.25, 4.25, 6.25, 5.25, 12])
    return earned(6.25)


def price_steps(m):
    m.w.domain = pyo.RangeSet(2.5, 9.5, 1.5) | pyo.Set(initialize=[3])
    return earned(5.5)


def one_bonus(m):
    m.bonus = pyo.Var(range(3), bounds=(0, 1))
    m.one = pyo.SOSConstraint(var=m.bonus, sos=1)
    m.goal.expr += m.bonus[0] + 3 * m.bonus[1] + 2 * m.bonus[2]
    return 8 + 3


def two_neighbours_by_weight(m):
    m.bonus = pyo.Var(range(3), bounds=(0, 1))
    m.two = pyo.SOSConstraint(var=m.bonus, sos=2, weights={0: 1, 1: 3, 2: 2})
    m.goal.expr += 4 * m.bonus[0] + 3 * m.bonus[1] + m.bonus[2]
    return 8 + 5


def unbounded_members(m):
    m.bonus = pyo.Var(range(2), within=pyo.NonNegativeReals)
    m.one = pyo.SOSConstraint(var=m.bonus, sos=1)
    m.goal.expr += m.bonus[0] * (2 - m.bonus[0]) + m.bonus[1] * (4 - m.bonus[1])
    return 8 + 4


def piecewise(form):
    def add(m):
        m.tax = pyo.Var()
        m.taxed = pyo.Piecewise(
            m.tax, m.w, pw_pts=[2, 5, 6, 8, 10], f_rule=[0, 0, 4, 1, 1], pw_constr_type="EQ", pw_repn=form
        )
        m.goal.expr -= m.tax
        return earned(5)

    add.__name__ = f"piecewise_{form}"
    return add


def low_or_high(m):
    m.side = Disjunction(expr=[[m.w <= 4], [m.w >= 7]])
    return earned(7)


def a_big_m_that_is_too_small(m):
    m.BigM = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    m.BigM[None] = 1
    return low_or_high(m)


def a_disjunction_without_bounds(m):
    m.w.setub(None)
    m.f.p.setub(None)
    return low_or_high(m)


def a_disjunction_on_the_reply(m):
    m.side = Disjunction(expr=[[m.f.p <= 7], [m.f.p**2 >= 81]])
    m.goal.expr += m.w / 100
    return earned(8) + 0.08


def logic(m):
    m.low, m.high, m.licensed = Disjunct(), Disjunct(), pyo.BooleanVar()
    m.low.cap, m.high.floor = pyo.Constraint(expr=m.w <= 4), pyo.Constraint(expr=m.w >= 7)
    m.side = Disjunction(expr=[m.low, m.high])
    m.needs = pyo.LogicalConstraint(expr=m.high.indicator_var.implies(m.licensed))
    m.lacks = pyo.LogicalConstraint(expr=~m.licensed)
    return earned(4)


def a_fee_on_a_choice(m):
    low_or_high(m)
    m.goal.expr -= 2 * m.side.disjuncts[1].binary_indicator_var
    return earned(4)


def corners(m):
    m.goal.expr += MinExpression((0, 15 - 3 * m.w)) + MaxExpression((0, 3 * m.w - 27))
    return earned(5)


CHOICES = [
    price_list, price_steps, one_bonus, two_neighbours_by_weight, unbounded_members,
    *map(piecewise, ["SOS2", "INC", "DCC"]), low_or_high, a_big_m_that_is_too_small, a_disjunction_without_bounds,
    a_disjunction_on_the_reply, logic, a_fee_on_a_choice, corners,
]  # fmt: skip


def components(m):
    return [(c.name, c.active) for c in m.component_objects(descend_into=(pyo.Block, Disjunct))]


@pytest.mark.usefixtures("silent")
@pytest.mark.parametrize("add", CHOICES, ids=lambda add: add.__name__)
def test_the_leaders_choices_are_proven_and_the_model_keeps_its_form(add):
    best = add(m := channel())
    before = components(m)
    result = solve_model(m, method="exact", time_limit=30)
    assert (result.status, result.warnings, components(m)) == ("optimal", (), before)
    assert (result.leader_objective, pyo.value(m.goal)) == pytest.approx((best, best), rel=1e-6)
    assert all(m.find_component(name).value == value for name, value in result.values.items())


@pytest.mark.parametrize("method", ["hybrid", "mica", "ica", "es", "grid"])
def test_every_search_keeps_to_a_price_list(method):
    price_list(m := channel())
    assert solve_model(m, method=method, max_evaluations=400).values["w"] == 6.25


def test_a_search_takes_a_disjunction_and_loads_the_choice():
    low_or_high(m := channel())
    assert solve_model(m, method="hybrid", max_evaluations=300).leader_objective == pytest.approx(earned(7))
    assert [disjunct.indicator_var.value for disjunct in m.side.disjuncts] == [False, True]


def test_a_param_that_the_leader_decides_gives_no_big_m():
    m = channel()
    m.del_component(m.w)
    m.w = pyo.Param(initialize=3, mutable=True, within=pyo.Reals)
    m.f.goal.expr, m.goal.expr = (m.f.p - m.w) * (10 - m.f.p), (m.w - 2) * (10 - m.f.p)
    m.range = pyo.Constraint(expr=(2, m.w, 10))
    low_or_high(m)
    result = stackelberg.solve(stackelberg.Bilevel(m, m.f, decisions=[m.w]), "exact", time_limit=30)
    assert (result.status, m.w.value) == ("optimal", pytest.approx(7))


def test_a_price_list_that_the_bounds_leave_empty_is_infeasible():
    m = channel()
    m.w.domain = pyo.Set(initialize=[0.5, 11, 15])
    assert "'w' leave it no value" in solve_model(m).warnings[0]
