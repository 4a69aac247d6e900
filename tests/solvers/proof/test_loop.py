"""`exact` on users' own models, against enumeration and derivations."""

import itertools
import math
import runpy

import numpy as np
import pyomo.environ as pyo
import pytest
import support
from pyomo.core.expr.numeric_expr import MinExpression
from scipy.optimize import linprog

import stackelberg
from stackelberg import StackelbergError
from stackelberg.solvers.backends.scip.session import Scip
from stackelberg.solvers.proof.relaxation import Relaxation


def model(leader, follower, x=(-1, 1), y=(-1, 1), rows=lambda x, y: [], own_rows=lambda x, y: []):
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=x), pyo.Block()
    m.f.y = pyo.Var(bounds=y)
    for block, objective, limits in ((m, leader, own_rows), (m.f, follower, rows)):
        block.cost, block.rows = pyo.Objective(expr=objective(m.x, m.f.y)), pyo.ConstraintList()
        for row in limits(m.x, m.f.y):
            block.rows.add(row)
    return m


def exactly(m, **options):
    return stackelberg.solve(stackelberg.Bilevel(m, m.f), "exact", **{"time_limit": 30} | options)


def random_data(seed):
    rng = np.random.default_rng(seed)
    shapes = {"F": 2, "G": 3, "f": 3, "price": (3, 2), "A": (3, 2), "B": (3, 3)}
    return {name: rng.integers(-4, 5, shape) for name, shape in shapes.items()} | {"b": rng.integers(2, 9, 3)}


def with_data(d, curvature, integer, top=3):
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(range(2), bounds=(0, top), within=pyo.Integers if integer else pyo.Reals), pyo.Block()
    m.f.y = pyo.Var(range(3), bounds=(0, 5))
    x, y = (np.array(list(v.values())) for v in (m.x, m.f.y))
    m.f.rows = pyo.ConstraintList()
    for a, b, limit in zip(d["A"], d["B"], d["b"], strict=True):
        m.f.rows.add(a @ x + b @ y <= limit)
    m.f.cost = pyo.Objective(expr=(d["f"] + d["price"] @ x) @ y + curvature * (y @ y))
    m.cost = pyo.Objective(expr=d["F"] @ x + d["G"] @ y)
    return m


def enumerated(d, curvature, x):
    """The leader's cost at x. A best reply is the stationary point of some face, or for a linear follower an LP's."""
    slope, limits = d["f"] + d["price"] @ x, d["b"] - d["A"] @ x
    if not curvature:
        if (best := linprog(slope, d["B"], limits, bounds=(0, 5))).status:
            return math.inf
        return d["F"] @ x + linprog(d["G"], [*d["B"], slope], [*limits, best.fun + 1e-11], bounds=(0, 5)).fun
    rows, limits, found = np.vstack([d["B"], np.eye(3), -np.eye(3)]), np.append(limits, [5, 5, 5, 0, 0, 0]), []
    for active in (list(c) for size in range(4) for c in itertools.combinations(range(9), size)):
        system = np.block([[2 * curvature * np.eye(3), rows[active].T], [rows[active], np.zeros((len(active),) * 2)]])
        if abs(np.linalg.det(system)) > 1e-9:
            y = np.linalg.solve(system, np.append(-slope, limits[active]))[:3]
            found += [(slope @ y + curvature * y @ y, d["G"] @ y)] * bool((rows @ y <= limits + 1e-9).all())
    return d["F"] @ x + min((cost for value, cost in found if value <= min(found)[0] + 1e-9), default=math.inf)


@pytest.mark.parametrize(("curvature", "kind"), [(0, "linear"), (1, "convex"), (-1, "non-convex")])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_random_problems_agree_with_enumeration(seed, curvature, kind):
    data = random_data(seed)
    best = min(enumerated(data, curvature, np.array(x)) for x in itertools.product(range(4), repeat=2))
    result = exactly(with_data(data, curvature, integer=True))
    assert (result.status, result.follower_kinds, result.evidence.reply_proven) == ("optimal", (kind,), True)
    assert (result.leader_objective, result.bound) == pytest.approx((best, best), rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_a_binary_leader_with_a_linear_follower_agrees_with_enumeration(seed):
    data = random_data(seed)
    # Rows of one sign let the products with binaries be bounded on one side.
    data["A"] = data["A"] if seed % 3 == 0 else np.abs(data["A"]) * (-1) ** seed
    data["price"] *= seed % 4 == 0
    best = min(enumerated(data, 0, np.array(x)) for x in itertools.product(range(2), repeat=2))
    result = exactly(with_data(data, 0, integer=True, top=1))
    assert (result.status, result.bound) == ("optimal", pytest.approx(best, rel=1e-4, abs=1e-5))


@pytest.mark.parametrize("curvature", [0, 1])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_no_point_of_a_grid_beats_a_continuous_leaders_bound(seed, curvature):
    data = random_data(seed)
    result = exactly(with_data(data, curvature, integer=False))
    grid = [enumerated(data, curvature, np.array(x)) for x in itertools.product(np.linspace(0, 3, 6), repeat=2)]
    assert (result.status, result.bound <= min(grid) + 1e-6) == ("optimal", True)


CASES = {
    # The follower goes to y = −1 for x < 1/4, though √x is stationary. So x = 1/4 and y = 1/2.
    "a false stationary point": (lambda x, y: (x - 0.1) ** 2 + y**2, lambda x, y: y**3 / 3 - x * y, {}, 0.2725),
    # The reply y = 0 has no derivative, and so meets no optimality condition.
    "a root at 0": (lambda x, y: x + 3 * y, lambda x, y: pyo.sqrt(y) - x * y, {"x": (0, 0.5), "y": (0, 1)}, 0),
    # The only feasible reply at x = 0 has no multiplier.
    "no constraint qualification": (
        lambda x, y: x + 1, lambda x, y: -y, {"x": (0, 1), "rows": lambda x, y: [y**2 <= x]}, 1,
    ),
    "a corner": (lambda x, y: (x - 1) ** 2 + y, lambda x, y: abs(y) + x * y / 2, {}, 0),
}  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_bound_holds_where_optimality_conditions_mislead(name):
    leader, follower, options, best = CASES[name]
    result = exactly(model(leader, follower, **options))
    assert (result.leader_objective, result.bound) == pytest.approx((best, best), abs=1e-4)
    assert result.bound <= best + 1e-7


@pytest.mark.parametrize("factor", [1e-9, 1, 1e9])
@pytest.mark.parametrize(("sense", "constant"), [(1, 0.2725), (-1, 0)])
@pytest.mark.slow
def test_neither_units_nor_sense_nor_an_optimum_of_0_changes_the_verdict(factor, sense, constant):
    m = model(
        lambda x, y: sense * factor * ((x - 0.1) ** 2 + y**2 - constant), lambda x, y: (y**3 / 3 - x * y) / factor
    )
    m.cost.sense = pyo.minimize if sense > 0 else pyo.maximize
    result = exactly(m)
    assert (result.status, result.proven, result.gap <= 1e-4) == ("optimal", True, True)
    assert result.bound / factor == pytest.approx(sense * (0.2725 - constant), abs=3e-5)
    assert (result.upper_bound is None, result.to_dict()["bound"]) == (sense > 0, result.bound)


def test_the_interdiction_example_matches_every_pair_of_roads():
    found = runpy.run_path(str(support.ROOT / "scripts" / "examples" / "interdiction.py"))

    def quickest(delayed, place="depot"):
        roads = [(road, hours + delay * (road in delayed)) for road, (hours, delay) in found["ROADS"].items()]
        return min((hours + quickest(delayed, road[1]) for road, hours in roads if road[0] == place), default=0)

    best = max(map(quickest, itertools.combinations(found["ROADS"], 2)))
    assert (found["result"].status, found["result"].leader_objective, best) == ("optimal", pytest.approx(13), 13)


def test_the_tariff_example_gives_its_derived_answer(capfd):
    runpy.run_path(str(support.ROOT / "scripts" / "examples" / "tariff.py"))
    assert capfd.readouterr().out == "optimal: night 9.00, evening 11.00, profit 36\n"


def test_auto_proves_too_but_keeps_its_status_and_nothing_is_printed(capfd):
    m = support.linear_demand()
    results = [stackelberg.solve(stackelberg.Bilevel(m, m.retailer), method) for method in ("auto", "exact")]
    assert [(r.status, r.method, r.proven, round(r.leader_objective, 6), round(r.bound, 3)) for r in results] == [
        ("feasible", "hybrid", True, 8, 8),
        ("optimal", "exact", True, 8, 8),
    ]
    assert {(r.leader_kind, r.follower_kinds, "SCIP" in r.engine) for r in results} == {
        ("non-convex", ("convex",), True)
    }
    assert [r.values["wholesale"] for r in results] == pytest.approx([6, 6], rel=1e-8)
    assert tuple(capfd.readouterr()) == ("", "")


@pytest.mark.parametrize(
    "least",
    [lambda a, b: MinExpression((a, b)), lambda a, b: pyo.Expr_if(a <= b, a, b), lambda a, b: (a + b - abs(a - b)) / 2],
)
def test_a_newsvendor_is_linear_however_its_sales_are_written(least):
    # It orders 60, 80 and 100 at prices of up to 10, 8 and 6.
    m = model(
        lambda w, q: (3 - w) * q,
        lambda w, q: w * q - 2 * sum(least(q, d) for d in range(60, 141, 20)),
        (3, 10),
        (0, 200),
    )
    result = exactly(m)
    assert (result.status, result.follower_kinds, result.leader_objective) == (
        "optimal",
        ("linear",),
        pytest.approx(-420),
    )


@pytest.mark.parametrize("method", ["auto", "hybrid", "mica", "es", "grid"])
@pytest.mark.slow
def test_no_method_reports_a_reply_from_the_wrong_dip(method):
    # The follower's cost is 0 at y = 0.7 alone, and the leader would gain from any other dip.
    m = model(
        lambda x, y: (x - 1) ** 2 - (y - 0.7) ** 2,
        lambda x, y: (y - 0.7) ** 2 / 1000 + 1 - pyo.cos(20 * (y - 0.7)), (-2, 2), (-60, 90),
    )  # fmt: skip
    result = support.solve_model(m, method=method, max_evaluations=40)
    assert (m.f.y.value, result.evidence.reply_proven) == (pytest.approx(0.7), True)


def test_a_reply_that_cannot_be_proven_is_said_to_be_so():
    result = support.solve_model(model(lambda x, y: x + y, lambda x, y: pyo.atan(y - x) ** 2), max_evaluations=20)
    assert (result.evidence.reply_proven, result.proven, "not proven" in result.warnings[-1]) == (False, False, True)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_a_wavy_follower_gets_no_bound_that_a_grid_beats(seed):
    a, b, c, d = np.random.default_rng(seed).uniform(0.5, 3, 4)
    leader, follower = (lambda x, y: (x - c / 3) ** 2 + d * y), (lambda x, y, f=pyo: f.sin(2 * a * y + b) + x * y)
    result, xs, ys = exactly(model(leader, follower), time_limit=3), np.linspace(-1, 1, 201), np.linspace(-1, 1, 20001)
    best = min(leader(x, ys[follower(x, ys, np).argmin()]) for x in xs)
    assert best - 0.05 <= result.bound <= result.leader_objective <= best + 1e-3


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_a_concave_follower_whose_rows_move_gets_no_bound_that_a_grid_beats(seed):
    data = random_data(seed)
    result = exactly(with_data(data, -1, integer=False), time_limit=3)
    grid = [enumerated(data, -1, np.array(x)) for x in itertools.product(np.linspace(0, 3, 7), repeat=2)]
    assert result.bound <= min(grid) + 1e-6
    x = np.array([result.values[f"x[{i}]"] for i in range(2)])
    assert result.leader_objective >= enumerated(data, -1, x) - 1e-4


def test_a_stopped_proof_keeps_a_true_bound_and_claims_nothing():
    result = exactly(model(*CASES["a false stationary point"][:2]), max_evaluations=1)
    assert (result.status, result.proven) == ("feasible", False)
    assert result.bound <= 0.2725 <= result.leader_objective
    assert "did not close" in result.warnings[-1]


@pytest.mark.slow
def test_a_gap_that_is_only_the_solvers_tolerance_does_not_ask_for_more_time():
    """The optimum is 0 at the origin, where the cosine cancels the constant and dwarfs the square."""
    problem = model(lambda x, y: 1 - pyo.cos(x) * pyo.cos(y) + 1e-4 * x**2, lambda x, y: (y - x) ** 2)
    result = exactly(problem, time_limit=2)
    assert -1e-6 < result.bound <= 0 == pytest.approx(result.leader_objective, abs=1e-9)
    assert not result.proven
    assert "More time will not help" in result.warnings[-1]


def test_a_bound_that_excludes_a_checked_point_is_withdrawn(monkeypatch):
    solve = Scip.solve
    monkeypatch.setattr(
        Scip, "solve", lambda *given, **named: (found := solve(*given, **named))._replace(bound=found.bound + 1)
    )
    result = exactly(model(lambda x, y: x + y, lambda x, y: y), time_limit=None)
    assert (result.status, result.bound, result.leader_objective) == ("feasible", None, pytest.approx(-2))
    assert "withdrawn" in result.warnings[-1]


@pytest.mark.parametrize("wrong_runs", [1, 100])
def test_a_run_that_loses_the_best_valley_proves_nothing_false(monkeypatch, wrong_runs):
    build, runs = Relaxation.drafted, itertools.count()

    def without_the_left(relaxation, *arguments):
        built = build(relaxation, *arguments)
        if next(runs) < wrong_runs:
            built[0].require({(0,): -1.0})
        return built

    monkeypatch.setattr(Relaxation, "drafted", without_the_left)
    result = exactly(model(lambda x, y: pyo.cos(4 * x) + y / 10, lambda x, y: (y - x) ** 2), time_limit=None)
    slope = math.asin(1 / 40)
    assert result.leader_objective == pytest.approx(-math.cos(slope) - (math.pi + slope) / 40)
    assert (result.proven, "withdrawn" in "".join(result.warnings)) == (wrong_runs == 1, wrong_runs > 1)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize(
    ("reason", "options"),
    [
        ("none meets the leader's constraints", {"own_rows": lambda x, y: [y >= 0]}),
        ("no decision meets the leader's own", {"own_rows": lambda x, y: [x**2 >= 2]}),
        ("the follower 'f' has no feasible reply", {"rows": lambda x, y: [x + y >= 3]}),
        ("the follower 'f' is unbounded", {"y": (None, 1)}),
        ("The leader is unbounded", {"x": (None, 1)}),
    ],
)
def test_infeasible_and_unbounded_problems_name_their_level(method, reason, options):
    m = model(lambda x, y: x + y, lambda x, y: y, **options)
    result = support.solve_model(m, method=method, max_evaluations=25)
    assert (result.status, reason in result.warnings[-1]) == ("no_solution", True)


@pytest.mark.slow
def test_an_integer_leader_can_be_unbounded():
    m = model(lambda x, y: x + y, lambda x, y: y, x=(None, 1))
    m.x.domain = pyo.Integers
    assert "The leader is unbounded in 'x'" in exactly(m).warnings[0]


def test_what_scip_cannot_state_is_refused():
    with pytest.raises(StackelbergError, match="The leader uses a function that SCIP does not have"):
        exactly(model(lambda x, y: pyo.atan(x) + y, lambda x, y: y))
    m = model(lambda x, y: x, lambda x, y: pyo.atan(y))
    m.f.y.domain = pyo.Integers
    with pytest.raises(StackelbergError, match="integer variables, and a function that SCIP does not have"):
        exactly(m)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1, 1000])
def test_a_two_part_tariff_needs_no_bound_on_its_fee(unit):
    """The maker sells at its cost, and takes the monopolist's whole profit as the fee."""
    m = pyo.ConcreteModel()
    m.price, m.fee, m.shop = pyo.Var(within=pyo.NonNegativeReals), pyo.Var(within=pyo.NonNegativeReals), pyo.Block()
    m.shop.order, m.shop.joins = order, joins = pyo.Var(within=pyo.NonNegativeReals), pyo.Var(within=pyo.Binary)
    m.shop.only_if = pyo.Constraint(expr=order <= 1000 * unit * joins)
    m.shop.profit = pyo.Objective(expr=(120 - order / unit - m.price) * order - m.fee * joins, sense=pyo.maximize)
    m.profit = pyo.Objective(expr=(m.price - 20) * order + m.fee * joins, sense=pyo.maximize)
    result = stackelberg.solve(stackelberg.Bilevel(m, m.shop), "exact", time_limit=60)
    assert (result.proven, result.leader_objective) == (True, pytest.approx(2500 * unit, rel=1e-4))
