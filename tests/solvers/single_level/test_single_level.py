"""The single-level model is written to a file and solved there by SCIP or Gurobi alone."""

import io

import gurobipy
import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401
import pyscipopt
import pytest
from exact_games import drawn
from pyomo.mpec import Complementarity
from restating import Restated
from support import ROOT, basket, best_profit, channel, game, reference, scalar_model

import stackelberg
from stackelberg import StackelbergError
from stackelberg.solvers.single_level.files import write_model


def optimum(path, reader="scip"):
    if reader == "gurobi":
        with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.read(str(path), env) as model:
            model.optimize()
            assert model.Status == gurobipy.GRB.OPTIMAL
            return model.ObjVal
    (model := pyscipopt.Model()).hideOutput()
    model.readProblem(str(path))
    model.optimize()
    assert model.getStatus() == "optimal"
    return model.getObjVal()


@pytest.fixture
def solved(tmp_path):
    def solve(single, suffix=".nl", reader="scip"):
        write_model(single, path := tmp_path / f"single{suffix}")
        return pytest.approx(optimum(path, reader), rel=1e-4, abs=1e-4)

    return solve


def single(m, *arguments, **roles):
    return stackelberg.single_level(stackelberg.Bilevel(m, m.f, **roles), *arguments)


def listing(model):
    model.pprint(ostream=(text := io.StringIO()))
    return text.getvalue()


@pytest.mark.parametrize(
    ("suffix", "reader"), [(".lp", "scip"), (".lp", "gurobi"), (".mps", "scip"), (".mps", "gurobi"), (".nl", "scip")]
)
@pytest.mark.parametrize("kind", ["linear", "attack", "toll", "convex"])
@pytest.mark.slow
def test_a_file_gives_the_exact_optimum(solved, kind, suffix, reader):
    for seed in range(6):
        restated = Restated(drawn(kind, seed), seed, ways=["order", *["bounds as rows"] * (seed % 2)])
        model = stackelberg.single_level(restated.problem)
        assert solved(model, suffix, reader) == restated.game.best * model.cost.sense


@pytest.mark.parametrize("complementarity", ["product", "mpec"])
def test_the_other_forms_of_complementarity(solved, complementarity):
    model = single(channel(), complementarity)
    if complementarity == "mpec":
        assert model.f.kkt.complementarity.p_upper.ctype is Complementarity
        pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(model)
    assert solved(model) == 8


def shop():
    """The shop sells all that it may at a margin, 2 of each for a price of up to 6. So the leader earns 2 × 6 × 2."""
    m = pyo.ConcreteModel()
    m.goods = pyo.Set(initialize=[("tea", 1), ("café au lait", 2)])
    m.price, m.f = pyo.Var(m.goods, bounds=(0, 9)), pyo.Block()
    m.f.worth = pyo.Param(initialize=6, mutable=True)
    m.f.sold = pyo.Var(m.goods, within=pyo.NonNegativeReals)
    m.f.shelf = pyo.Constraint(m.goods, rule=lambda f, *i: (0, f.sold[i], 2))
    m.f.margin = pyo.Objective(expr=sum((m.f.worth - m.price[i]) * m.f.sold[i] for i in m.goods), sense=pyo.maximize)
    m.revenue = pyo.Objective(expr=sum(m.price[i] * m.f.sold[i] for i in m.goods), sense=pyo.maximize)
    return m


def test_it_has_the_users_names_and_leaves_the_model_alone(solved):
    before = listing(m := shop())
    model = single(m)
    kkt, index = model.f.kkt, ("café au lait", 2)
    assert listing(m) == before
    assert [objective.name for objective in model.component_data_objects(pyo.Objective, active=True)] == ["revenue"]
    assert set(kkt.multiplier.component_map()) == set(kkt.complementarity.component_map()) == {
        "shelf_lower", "shelf_upper", "sold_lower",
    }  # fmt: skip
    assert "f.kkt.multiplier.shelf_upper[café au lait,2]" in str(kkt.stationarity.sold[index].expr)
    assert (model.revenue.polynomial_degree(), model.revenue_as_written.polynomial_degree()) == (1, 2)
    assert solved(model, ".lp") == 24


def test_it_follows_a_change_to_a_parameter(solved):
    (model := single(shop())).f.worth = 7
    assert solved(model, ".lp") == 28


def test_a_decided_parameter_becomes_a_variable_also_in_bounds_and_ranges(solved):
    """The reply is min(2x, x + 1, 3.5), so the leader's cost 0.9x − y is least at x = 2.5."""
    m = scalar_model(lambda x, y: 0, lambda x, y: -y)
    m.f.p = pyo.Param([0, 1], initialize={0: 1, 1: 3.5}, mutable=True, within=pyo.NonNegativeReals)
    m.f.twice = pyo.Expression(expr=2 * m.f.p[0])
    m.f.y.setub(m.f.p[0] + 1)
    m.f.within, m.f.most = pyo.Constraint(expr=(0, m.f.y, 2 * m.f.p[0])), pyo.Constraint(expr=m.f.y <= m.f.p[1])
    m.cost.set_value(0.45 * m.f.twice - m.f.y)
    model = single(m, decisions=[m.f.p[0]])
    assert (model.f.p.ctype, model.f.p[1].fixed, m.f.p.ctype) == (pyo.Var, True, pyo.Param)
    assert solved(model, ".lp") == -1.25


def test_corners_a_listed_domain_and_a_dual(solved):
    """A newsvendor orders 4 for a price of up to 5, and 2 up to 10."""
    m = scalar_model(lambda x, y: -x * y, lambda x, y: 0, (0, 20), (0, 9))
    m.f.cost.set_value(m.x * m.f.y - sum(5 * pyo.Expr_if(m.f.y <= d, m.f.y, d) for d in (2, 4)))
    m.prices = pyo.Set(initialize=[1, 4.5, 8, 11])
    m.x.domain = m.prices
    assert solved(single(m), ".lp") == -18
    market = scalar_model(lambda x, y: 0, lambda x, y: y**2, (0, 4), subject_to=lambda x, y: y >= 3 - x + 0 * y)
    market.f.limit.set_value(market.f.y + market.x >= 3)
    market.price = pyo.Var()
    market.cost.set_value(-market.price * market.x)
    # The price is 2(3 − x).
    assert solved(single(market, duals=[(market.price, market.f.limit)]), ".lp") == -4.5


def test_a_logarithm_keeps_its_domain(solved):
    """The reply is x − 1/x. Without the domain, y = 0 beyond x would meet the conditions too."""
    m = scalar_model(lambda x, y: x + y, lambda x, y: -pyo.log(x - y) - x * y, (-2, 2), (0, 5))
    m.x.setlb(-2)
    m.far = pyo.Constraint(expr=m.x**2 >= 1)
    assert solved(single(m)) == 1


def test_a_curved_row_is_taken_only_where_it_leaves_room(solved):
    def circle(least):
        return scalar_model(lambda x, y: x - y, lambda x, y: -y, (least, 4), subject_to=lambda x, y: y**2 <= x)

    assert solved(single(circle(0.01))) == -0.25
    with pytest.raises(StackelbergError, match="need not have multipliers"):
        single(circle(0))


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (basket([8, 5], 10, [1, 2], [1, 0]), "has integer variables"),
        (scalar_model(lambda x, y: y, lambda x, y: x * y - y**2, (0, 1), (0, 1)), "is not convex"),
        (scalar_model(lambda x, y: y, lambda x, y: y - x * pyo.sqrt(y), (0, 1), (0, 1)), "no derivative"),
    ],
)
def test_conditions_that_are_not_exact_are_refused(model, words):
    with pytest.raises(StackelbergError, match=f"no exact single-level model. The follower 'f' .*{words}"):
        single(model)


@pytest.mark.parametrize(("name", "key"), [("n2-both", "manufacturer"), ("n2-both", "markup"), ("n2-capped", "cap")])
def test_a_games_model_has_its_optimum_where_the_game_has(name, key):
    stackelberg.solve(problem := game(reference(name), key), gap=0.05)
    model = stackelberg.single_level(problem, "product")
    pyo.SolverFactory("pounce").solve(model)
    assert pyo.value(model.profit) == pytest.approx(best_profit(name, key), rel=1e-4)


def test_the_command(run, tmp_path):
    assert "stationarity" in run("inspect", "example:coffee", "--single-level")[1]
    for suffix in (".nl", ".gms"):
        assert run("inspect", "example:coffee", "--single-level", "--output", tmp_path / f"one{suffix}")[0] == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["one.gms", "one.nl"]
    assert (
        "more than quadratic. Use .nl"
        in run("inspect", "example:coffee", "--single-level", "--output", tmp_path / "a.lp")[2]
    )
    margin = ("--leader", "retailer", "--wholesale-rule", "margin")
    assert (
        "no exact single-level" in run("inspect", ROOT / "tests/reference/n1-margin.json", "--single-level", *margin)[2]
    )
    restated = Restated(drawn("linear", 3), 3, ways=[])
    stackelberg.save(restated.problem, tmp_path / "game.mps")
    assert run("inspect", tmp_path / "game.mps", "--single-level", "--output", tmp_path / "one.lp")[0] == 0
    assert abs(optimum(tmp_path / "one.lp")) == pytest.approx(abs(restated.game.best))
