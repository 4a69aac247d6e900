"""Time limits, on a clock that the tests move themselves, and followers large enough for the sparse code."""

import itertools
from concurrent.futures import Future
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from support import channel, solve_model

from stackelberg.solvers import budget


@pytest.fixture
def ticking(monkeypatch):
    """Each look at the clock takes a second."""
    ticks = itertools.count()
    monkeypatch.setattr(budget, "perf_counter", lambda: float(next(ticks)))


def newsvendor(demands):
    m = pyo.ConcreteModel()
    m.w = pyo.Var(bounds=(6.01, 6.01))
    m.f = f = pyo.Block()
    f.order = pyo.Var(bounds=(0, None))
    f.sales = pyo.Var(range(len(demands)), bounds=lambda _, i: (0, demands[i]))
    f.stocked = pyo.Constraint(range(len(demands)), rule=lambda _, i: f.sales[i] <= f.order)
    f.goal = pyo.Objective(expr=10 * sum(f.sales.values()) / len(demands) - m.w * f.order, sense=pyo.maximize)
    m.goal = pyo.Objective(expr=(m.w - 2) * f.order, sense=pyo.maximize)
    return m


@pytest.mark.usefixtures("ticking")
def test_a_limit_holds_while_the_model_is_translated():
    result = solve_model(newsvendor(list(range(1, 201))), time_limit=100)
    assert (result.status, result.seconds < 150) == ("no_solution", True)
    assert "too short to prepare" in result.warnings[0]


@pytest.mark.usefixtures("ticking")
@pytest.mark.parametrize("method", ["hybrid", "mica"])
@pytest.mark.slow
def test_wherever_time_runs_out_the_result_is_checked_or_says_why_not(method):
    outcomes = set()
    for limit in [*range(4, 60, 4), *range(60, 700, 45)]:
        result = solve_model(m := channel(), method=method, time_limit=limit)
        assert result.seconds <= 1.5 * limit + 5
        if result.has_answer:
            assert m.f.p.value == pytest.approx((10 + m.w.value) / 2)
        else:
            assert "longer" in result.warnings[0]
        outcomes.add((result.has_answer, f"ran out, after {result.evaluations:,} evaluations" in str(result.warnings)))
    assert {(False, False), (True, True), (True, False)} <= outcomes


def test_a_large_newsvendor_orders_the_critical_quantile():
    demands = np.random.default_rng(0).uniform(50, 150, 700)
    result = solve_model(m := newsvendor(demands.tolist()), max_evaluations=1)
    assert result.has_answer
    assert m.f.order.value == pytest.approx(np.quantile(demands, 1 - 0.601, method="inverted_cdf"))


def test_a_saddle_of_a_large_follower_is_no_reply():
    m = channel()
    m.f.z = pyo.Var(range(320), bounds=(-1, 1), initialize=0)
    m.f.goal.expr += m.f.z[0] ** 2 - sum(m.f.z[i] ** 2 for i in range(1, 320))
    # The leader would like the saddle at z = 0, where every solve starts.
    m.goal.expr -= m.f.z[0] ** 2
    assert solve_model(m, method="es", replies="nlp", max_evaluations=1).has_answer
    assert abs(m.f.z[0].value) == pytest.approx(1)


def test_a_worker_that_never_answers_does_not_outlast_the_limit():
    executor = SimpleNamespace(submit=lambda *_: Future())
    result = solve_model(channel(), method="es", replies="nlp", executor=executor, time_limit=0.5)
    assert (result.status, result.evaluations) == ("no_solution", 0)
