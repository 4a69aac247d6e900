"""The check and the audit, given points that no search would bring them."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.special import lambertw
from support import basket, channel, prepared, scalar_model

import stackelberg
from stackelberg.solvers.certify.answers import Candidate
from stackelberg.solvers.certify.audit import audit
from stackelberg.solvers.certify.best_reply import BestReply
from stackelberg.solvers.driver.extremes import Extremes
from stackelberg.solvers.problem.compiling import compiled
from stackelberg.solvers.replies.attempts import Attempt, Survey
from stackelberg.solvers.replies.multistart import Multistart


def checker_for(m, solver=None):
    return prepared(stackelberg.Bilevel(m, m.f), solver=solver).incumbent.checker


def fault_at(m, x, y):
    return audit(*compiled(stackelberg.Bilevel(m, m.f).parts), np.array(x, float), np.array(y, float)).fault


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


@pytest.mark.parametrize("finds_the_deeper_well", [False, True])
def test_a_confirmed_answer_outlives_a_failing_solver_but_not_a_better_point(monkeypatch, finds_the_deeper_well):
    m, x = two_wells(), np.zeros(1)
    incumbent = prepared(stackelberg.Bilevel(m, m.f)).incumbent
    shallow = Candidate.measured(incumbent.problem.leader, x, np.array([max(np.roots([4, 0, -4, 0.1]))]))
    incumbent.best, incumbent.finalists = replace(incumbent.checker.confirm(x, None), candidate=shallow), [shallow]
    failure = Attempt(np.array([-0.9]), -0.0539 if finds_the_deeper_well else np.inf, "failed")
    monkeypatch.setattr(Multistart, "survey", lambda *_: Survey(failure, [failure], 1e-9))
    final = incumbent.final()
    assert (final and final.candidate) is (None if finds_the_deeper_well else shallow)


def test_a_sample_exposes_a_solver_whose_integer_reply_is_not_the_best(monkeypatch):
    checker = checker_for(basket([8, 5, 5], 10, [8.6, 4.5, 4.4], [10, 0, 0]), "highs")
    assert checker.confirm(np.ones(1), None).candidate.y.tolist() == [0, 1, 1]
    monkeypatch.setattr(
        checker.best_replies[0].multistart.follower.engine, "solve", lambda *_: (np.array([1.0, 0, 0]), "solved")
    )
    assert checker.confirm(np.ones(1), None) is None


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


def logit_shelf():
    """The best reply takes one margin on both products, which is 2.5 more than the profit on a shopper."""
    m = pyo.ConcreteModel()
    m.w, m.f = pyo.Var(bounds=(6, 6)), pyo.Block()
    m.f.price = price = pyo.Var([0, 1], within=pyo.NonNegativeReals)
    appeal = [pyo.exp(3 + i / 2 - 0.4 * price[i]) for i in price]
    sold = [1000 * each / (1 + sum(appeal)) for each in appeal]
    m.f.profit = pyo.Objective(expr=(price[0] - m.w) * sold[0] + (price[1] - 5) * sold[1], sense=pyo.maximize)
    m.profit = pyo.Objective(expr=(m.w - 2) * sold[0], sense=pyo.maximize)
    return m, 2.5 * (1 + lambertw((np.exp(0.6) + np.exp(1.5)) / np.e).real)


def test_a_solve_that_ends_on_a_plateau_does_not_draw_all_samples_there():
    m, margin = logit_shelf()
    multistart = checker_for(m).best_replies[0].multistart
    multistart.reach = np.full(2, 1e5)
    survey = multistart.survey(np.array([6.0]), [np.array([9.6, 1e5])], 12, lambda: False)
    assert survey.best.y == pytest.approx([6 + margin, 5 + margin], rel=1e-5)


@pytest.mark.slow
def test_a_better_reply_that_the_worst_case_finds_is_no_tie(monkeypatch):
    def priced_out(extremes):
        answer = extremes._answer
        candidate = Candidate.measured(answer.leader, answer.candidate.x, np.array([9.6, 1e5]))
        return replace(answer, candidate=candidate, unique=False, evidence=replace(answer.evidence, reply_proven=False))

    monkeypatch.setattr(Extremes, "best", priced_out)
    monkeypatch.setattr(BestReply, "_ceiling", lambda *_: (-np.inf, []))
    m, margin = logit_shelf()
    result = stackelberg.solve(stackelberg.Bilevel(m, m.f), "mica", max_evaluations=3)
    assert result.values["f.price[1]"] == pytest.approx(5 + margin, rel=1e-5)
    assert not any("goodwill" in warning for warning in result.warnings)
