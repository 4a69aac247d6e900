"""What the leader gets if ties go against it, and the decision that avoids that."""

import json
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from integer_problems import drawn
from support import basket, channel, scalar_model, solve_model

import stackelberg


def tolls():
    """A driver pays up to 5 for the motorway, and is then indifferent."""
    return scalar_model(lambda x, y: -x * y, lambda x, y: (3 + x) * y + 8 * (1 - y), (0, 20), (0, 1))


@pytest.mark.parametrize("method", ["exact", "auto", "hybrid"])
def test_a_toll_at_indifference(method):
    result = solve_model(m := tolls(), method=method, max_evaluations=100)
    assert (result.leader_objective, result.worst_case) == pytest.approx((-5, 0), abs=1e-6)
    assert "depends on the followers' goodwill" in result.warnings[0]
    assert (m.x.value, m.f.y.value) == pytest.approx((5, 1))
    safer = result.safer_decision
    assert 4.99 < safer.values["x"] < 5 - 1e-5
    assert (safer.worst_case, safer.cost) == pytest.approx((-safer.values["x"], 5 - safer.values["x"]), abs=1e-6)
    assert json.loads(result.to_json())["safer_decision"]["values"] == safer.values


def test_a_safer_decision_keeps_the_leaders_constraints():
    """The two tolls must add up to 9, so only a shift from the first to the unused second can win the driver."""
    m = tolls()
    m.other = pyo.Var(bounds=(0, 20))
    m.fair = pyo.Constraint(expr=m.x + m.other == 9)
    values = solve_model(m, method="exact").safer_decision.values
    assert values["x"] < 5 - 1e-5
    assert values["x"] + values["other"] == pytest.approx(9, abs=1e-9)


def test_a_subsidy_must_rise():
    m = scalar_model(lambda x, y: x * y - 10 * y, lambda x, y: (4 - x) * y, (0, 9), (0, 1))
    assert 4 + 1e-5 < solve_model(m).safer_decision.values["x"] < 4.01


@pytest.mark.parametrize("method", ["exact", "mica"])
def test_a_single_best_reply_needs_no_goodwill(method):
    result = solve_model(channel(), method=method, max_evaluations=200)
    assert (result.worst_case, result.safer_decision, result.warnings) == (result.leader_objective, None, ())


def test_two_separate_optima():
    """The follower takes y = ±1 whatever x is, so no nearby decision helps."""
    m = scalar_model(lambda x, y: (x - 1) ** 2 + y, lambda x, y: (y**2 - 1) ** 2 * (1 + x), (0, 2), (-2, 2))
    result = solve_model(m, method="exact")
    assert (result.leader_objective, result.worst_case) == pytest.approx((-1, 1), abs=1e-4)
    assert "No nearby decision" in result.warnings[0]


def test_a_circle_of_optima():
    m = scalar_model(lambda x, y: x, lambda x, y: y, (0, 1), (-2, 2))
    m.f.z = pyo.Var(bounds=(-2, 2))
    m.f.ring = pyo.Constraint(expr=m.f.y**2 + m.f.z**2 <= 1)
    m.f.cost.expr, m.cost.expr = -(m.f.y**2) - m.f.z**2, m.x + 3 * m.f.y + 4 * m.f.z
    result = solve_model(m, method="exact")
    assert (result.leader_objective, result.worst_case) == pytest.approx((-5, 5), rel=1e-4)


def test_the_leaders_constraints_do_not_bind_the_followers():
    m = basket([1, 1], 1, [1, 1], [0, 5])
    m.wish = pyo.Constraint(expr=m.f.take[1] >= 1)
    result = solve_model(m)
    assert (result.leader_objective, result.worst_case) == (6, 1)
    assert "its constraint 'wish' is broken" in result.warnings[0]


def test_a_worst_case_without_limit():
    m = scalar_model(lambda x, y: x + y, lambda x, y: x * y, (0, 1), (0, None))
    result = solve_model(m, method="exact")
    assert (result.leader_objective, result.worst_case) == (0, math.inf)
    assert json.loads(result.to_json())["worst_case"] is None
    assert "without limit" in result.warnings[0]


@pytest.mark.parametrize("seed", [0, 1, *range(3, 12)])
def test_integer_problems_agree_with_enumeration(seed):
    problem = drawn(seed + 100, quadratic=seed % 3 == 0)
    problem.costs[1, -1], problem.squares[1, :, -1], problem.rows[0] = 0, 0, []
    result = stackelberg.solve(problem.bilevel(), "exact")
    x = [result.values[f"x[{j}]"] for j in range(problem.nx)]
    problem.ranges[: problem.nx] = [(int(value), int(value)) for value in x]
    problem.costs[0], problem.squares[0] = np.negative(problem.costs[0]), np.negative(problem.squares[0])
    assert result.worst_case == pytest.approx(-problem.optimum())


def test_a_game_has_none():
    assert (
        "worst_case"
        not in stackelberg.solve(stackelberg.manufacturer_led(stackelberg.load("example:coffee"))).to_dict()
    )


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_saved_result_opens_whole(tmp_path, sense):
    m = tolls()
    m.cost.expr, m.cost.sense = sense * m.cost.expr, sense
    stackelberg.save(result := solve_model(m, method="exact"), tmp_path / "result.json")
    assert stackelberg.load_result(tmp_path / "result.json") == result
