"""The check and the audit, given points that no search would bring them."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import linalg, sparse
from support import basket, channel, scalar_model

import stackelberg
from stackelberg.solvers.audit import audit
from stackelberg.solvers.followers.attempts import Attempt
from stackelberg.solvers.followers.matrices import curvature_test
from stackelberg.solvers.options import Options
from stackelberg.solvers.search.presets import Advice
from stackelberg.solvers.symbolic.problem import Problem
from stackelberg.solvers.workbench import Workbench


def checker_for(m, solver=None):
    options = Options("hybrid", "nlp", solver, 0, None, None, (), None)
    return Workbench(Problem(stackelberg.Bilevel(m, m.f).parts), options, options.start_budget(), Advice()).checker


def fault_at(m, x, y):
    return audit(Problem(stackelberg.Bilevel(m, m.f).parts), np.array(x, float), np.array(y, float)).fault


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize(
    ("row", "passes", "fails"),
    [
        (lambda w, p, s: s * (w + p) <= s * 10, 5 + 1e-8, 5 + 1e-5),
        (lambda w, p, s: s * w == s * p, 5 - 1e-8, 5 + 1e-5),
        (lambda w, p, s: s * (p - w) ** 2 <= 0, 5 + 1e-5, 5.001),
        (lambda w, p, s: s * pyo.log(p - w) <= 0, 6, 4),
    ],
)
def test_a_row_passes_and_fails_at_the_same_points_in_any_units(row, passes, fails, scale):
    m = channel()
    m.row = pyo.Constraint(expr=row(m.w, m.f.p, scale))
    assert (fault_at(m, [5], [passes]), fault_at(m, [5], [fails])) == (None, "the constraint 'row'")


def test_a_small_variable_is_not_lost_beside_a_large_one():
    m = channel()
    m.base = pyo.Var()
    m.row = pyo.Constraint(expr=m.w + m.base <= 1e9 + 3)
    assert (fault_at(m, [3, 1e9], [5]), fault_at(m, [3.01, 1e9], [5])) == (None, "the constraint 'row'")


def test_the_audit_holds_domains_and_bounds():
    m = channel()
    m.w.domain = pyo.Integers
    faults = [fault_at(m, [w], [p]) for w, p in ((4, 10), (4.5, 10), (4, 10.001))]
    assert faults == [None, "the domain of 'w'", "the bounds of 'f.p'"]


def two_wells():
    """The follower's best is near y = −1. The leader would rather have the well near y = 1, where it starts."""
    m = scalar_model(lambda x, y: x - y, lambda x, y: (y**2 - 1) ** 2 + y / 10, (0, 1), (-2, 2))
    m.f.y.value = 1
    return m


@pytest.mark.parametrize("claimed", [0.98727, -0.5])
def test_a_claimed_reply_gives_way_to_a_better_one(claimed):
    answer = checker_for(two_wells()).confirm(np.zeros(1), np.array([claimed]))
    assert answer.candidate.y == pytest.approx([min(np.roots([4, 0, -4, 0.1]))])


@pytest.mark.parametrize(("value_found", "stands"), [(np.inf, True), (-9.0, False)])
def test_a_confirmed_answer_outlives_a_failing_solver_but_not_a_better_point(monkeypatch, value_found, stands):
    checker = checker_for(two_wells())
    confirmed = checker.confirm(np.zeros(1), None)
    monkeypatch.setattr(
        checker.surveyor.multistarts[0].follower, "attempt", lambda x, y: Attempt(y, value_found, "failed")
    )
    assert (checker.best_of([confirmed.candidate], confirmed) is not None) == stands


def test_a_sample_exposes_a_solver_whose_integer_reply_is_not_the_best(monkeypatch):
    checker = checker_for(basket([8, 5, 5], 10, [8.6, 4.5, 4.4], [10, 0, 0]), "highs")
    assert checker.confirm(np.ones(1), None).candidate.y.tolist() == [0, 1, 1]
    monkeypatch.setattr(
        checker.surveyor.multistarts[0].follower.engine, "solve", lambda *_: (np.array([1.0, 0, 0]), "solved")
    )
    assert checker.confirm(np.ones(1), None) is None


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("seed", range(5))
def test_curvature_is_judged_along_the_binding_constraints(seed, form):
    rng = np.random.default_rng(seed)
    half, normals = rng.normal(size=(8, 8)), rng.normal(size=(seed, 8))
    tangent = linalg.null_space(normals) if seed else np.eye(8)
    lowest = np.linalg.eigvalsh(tangent.T @ (half + half.T) @ tangent)[0]
    curves_above = curvature_test(form(half + half.T), form(normals))
    assert (curves_above(lowest - 1e-3), curves_above(lowest + 1e-3)) == (True, False)


def test_a_follower_with_many_dips_in_each_variable_gets_the_deepest():
    m = channel()
    m.f.z = pyo.Var(range(6), bounds=(-7, 8), initialize=5)
    m.f.goal.expr -= sum((z - i / 3) ** 2 + 2 - 2 * pyo.cos(7 * (z - i / 3)) for i, z in m.f.z.items())
    assert checker_for(m).confirm(np.array([6.0]), None).candidate.y == pytest.approx([8, *np.arange(6) / 3], abs=1e-6)


@pytest.mark.parametrize("zero", [lambda x: abs(x + 0.7) - x - 0.7, lambda x: 2 * x + abs(x - 1) - abs(x + 1)])
def test_rounding_breaks_no_tie_where_the_followers_terms_cancel(zero):
    m = scalar_model(lambda x, y: -y, lambda x, y: y * zero(x), (0, 1), (-1, 1))
    checker = checker_for(m)
    answers = [checker.confirm(np.array([x]), np.ones(1)) for x in np.linspace(0.01, 0.99, 12)]
    assert [answer and answer.candidate.y[0] for answer in answers] == pytest.approx([1] * 12)
