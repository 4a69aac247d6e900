"""A wrong class would let optimality conditions pass for a proof."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

import stackelberg
from stackelberg.solvers.problem.compiling import compiled


def follower_of(cost, row=None):
    """With x in [−1, 2], a in [0.1, 3] and b in [−2, 2]."""
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=(-1, 2)), pyo.Block()
    m.f.a, m.f.b = pyo.Var(bounds=(0.1, 3)), pyo.Var(bounds=(-2, 2))
    m.cost, m.f.cost = pyo.Objective(expr=m.x + m.f.a + m.f.b), pyo.Objective(expr=cost(m.x, m.f.a, m.f.b))
    if row:
        m.f.row = pyo.Constraint(expr=row(m.x, m.f.a, m.f.b))
    return compiled(stackelberg.Bilevel(m, m.f).parts)[0].followers[0]


@pytest.mark.parametrize(
    ("kind", "cost", "row"),
    [
        ("linear", lambda x, a, b: pyo.sin(x) * a + x**3 * b, lambda x, a, b: x * a + b <= pyo.exp(x)),
        ("linear", lambda x, a, b: abs(a - x) - 2 * MinExpression((b, x)), None),
        ("linear", lambda x, a, b: a - pyo.Expr_if(b <= x, b, x), None),
        ("convex", lambda x, a, b: a**2 + b**2 + 2 * a * b - x * a, None),
        ("convex", lambda x, a, b: (a + b) ** 2 + 3 * b**2 - (a - 2 * b) ** 2 / 10, None),
        ("convex", lambda x, a, b: pyo.exp(x * b) - pyo.log(a) - pyo.sqrt(a) + 1 / a, None),
        ("convex", lambda x, a, b: a + b, lambda x, a, b: a**2 + b**4 <= 2 + x),
        ("convex", lambda x, a, b: a**5 / (x + 2) ** 4 + b, None),
        ("convex", lambda x, a, b: a * pyo.log(a) + (b + 2) * pyo.log((2 * b + 4) / a), None),
        ("convex", lambda x, a, b: pyo.sqrt(a**2 + a * b + b**2 + (a - x) ** 2 + 1), None),
        ("convex", lambda x, a, b: (a**3 + abs(b - x) ** 3) ** (1 / 3), None),
        ("convex", lambda x, a, b: pyo.log(1 + pyo.exp(x * a) + 2 * pyo.exp(b**2)), None),
        ("convex", lambda x, a, b: (b - x) ** 2 / a + 1 / (a * (b + 3)), None),
        ("convex", lambda x, a, b: -pyo.sqrt(a * (b + 2)) - a**0.3 * (b + 2) ** 0.7, None),
        ("convex", lambda x, a, b: a * (1 + 0.15 * (a / (x + 2)) ** 4) + a * pyo.exp(a) + b, None),
        ("non-convex", lambda x, a, b: a * pyo.log(a + 1 + b / 3), None),
        ("non-convex", lambda x, a, b: pyo.sqrt(a**2 + b), None),
        ("non-convex", lambda x, a, b: pyo.sqrt(a**2 + x * b**2 + 9), None),
        ("non-convex", lambda x, a, b: pyo.sqrt(a**2 + b**2 - 0.005), None),
        ("non-convex", lambda x, a, b: pyo.log(pyo.exp(a) + pyo.exp(b) - 0.1), None),
        ("non-convex", lambda x, a, b: b**2 / a**2, None),
        ("non-convex", lambda x, a, b: -(a**0.6) * (b + 2) ** 0.7, None),
        ("non-convex", lambda x, a, b: a * (1 + (b + 2) ** 2), None),
        ("non-convex", lambda x, a, b: a + b, lambda x, a, b: a**2 + b**2 == 2),
        ("non-convex", lambda x, a, b: a + b, lambda x, a, b: a**2 + b**2 >= 2),
        ("non-convex", lambda x, a, b: a**2 + b**2 + 2.000001 * a * b, None),
        ("non-convex", lambda x, a, b: 1e9 * a**2 - 1e-9 * b**2, None),
        ("non-convex", lambda x, a, b: x * b**2 + a, None),
        ("non-convex", lambda x, a, b: x * abs(b) + a, None),
        ("non-convex", lambda x, a, b: b**3 + a, None),
        ("non-convex", lambda x, a, b: (b**2 - 1) ** 2 + a, None),
        ("non-convex", lambda x, a, b: 1 / b + a, None),
        ("non-convex", lambda x, a, b: a - MaxExpression((b, x)), None),
        ("non-convex", lambda x, a, b: a + pyo.floor(b), None),
    ],
)
def test_a_follower_is_classed_in_its_own_variables(kind, cost, row):
    assert follower_of(cost, row).kind == kind


def random_function(rng, depth):
    if not depth:
        c = rng.integers(-2, 3, 4).tolist()
        return lambda x, a, b: c[0] * x + c[1] * a + c[2] * b + c[3]
    steps = [
        lambda u, v, x: u + v, lambda u, v, x: u - v, lambda u, v, x: x * u, lambda u, v, x: u**2,
        lambda u, v, x: abs(u), lambda u, v, x: pyo.exp(u / 20), lambda u, v, x: MaxExpression((u, v)),
        lambda u, v, x: -MinExpression((u, v)), lambda u, v, x: pyo.log(1 + u**2), lambda u, v, x: u * v,
    ]  # fmt: skip
    step, u, v = steps[rng.integers(len(steps))], *(random_function(rng, rng.integers(depth)) for _ in "uv")
    return lambda x, a, b: step(u(x, a, b), v(x, a, b), x)


def test_no_random_function_that_is_called_convex_rises_above_a_chord():
    rng, convex = np.random.default_rng(0), 0
    for _ in range(120):
        cost = random_function(rng, 3)
        if follower_of(lambda x, a, b, cost=cost: cost(x, a, b) + a + b / 7).kind != "non-convex":
            convex += 1
            for x, *ends in rng.uniform([-1, 0.1, -2, 0.1, -2], [2, 3, 2, 3, 2], (40, 5)):
                points = np.reshape(ends, (2, 2))
                left, right, middle = (pyo.value(cost(x, *point)) for point in (*points, points.mean(axis=0)))
                assert middle <= (left + right) / 2 + 1e-9 * (1 + abs(middle))
    assert 30 < convex < 110


def random_product(rng):
    """Of powers and logarithms of parts that keep their sign, and of some that do not."""
    parts = [
        lambda x, a, b: a, lambda x, a, b: b + 2.5, lambda x, a, b: 4 - a, lambda x, a, b: 1 + a**2,
        lambda x, a, b: a + b + 2, lambda x, a, b: x + 2, lambda x, a, b: a**2 + b**2, lambda x, a, b: pyo.exp(a),
        lambda x, a, b: pyo.exp(a) + pyo.exp(b), lambda x, a, b: pyo.sqrt(a) + 1, lambda x, a, b: (a - b) ** 2 + 0.1,
    ]  # fmt: skip
    outers = [*(lambda u, p=p: u**p for p in (-2, -1, -0.5, 0.3, 0.5, 1, 1, 2, 3)), pyo.log, pyo.log]
    drawn = [(outers[rng.integers(11)], parts[rng.integers(11)]) for _ in range(rng.integers(1, 4))]
    sign, signed = rng.choice([-1, 1]).item(), rng.choice([0, 0, 0, 1, 2]).item()
    return lambda x, a, b: sign * b**signed * pyo.prod(outer(part(x, a, b)) for outer, part in drawn)


@pytest.mark.slow
def test_no_random_product_that_is_called_convex_rises_above_a_chord():
    rng, convex = np.random.default_rng(0), 0
    for _ in range(1500):
        cost = random_product(rng)
        if follower_of(lambda x, a, b, cost=cost: cost(x, a, b) + a + b / 7).kind == "convex":
            convex += 1
            for x, *ends in rng.uniform([-1, 0.1, -2, 0.1, -2], [2, 3, 2, 3, 2], (60, 5)):
                points = np.reshape(ends, (2, 2))
                left, right, middle = (pyo.value(cost(x, *point)) for point in (*points, points.mean(axis=0)))
                assert middle <= (left + right) / 2 + 1e-9 * (1 + abs(middle))
    assert convex > 100
