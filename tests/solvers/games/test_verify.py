import dataclasses
import json

import numpy as np
import pytest
import support
from support import REFERENCE, demand, game, reference

import stackelberg
from stackelberg.solvers.games.exact.wholesale import WholesaleRelaxation
from stackelberg.solvers.games.verify import check_plan

GAMES = {"manufacturer": "n2-both", "markup": "n2-both", "cap": "n2-capped", "margin": "n2-margin"}


@pytest.fixture(scope="module", params=GAMES)
def saved(request):
    key = request.param
    return key, stackelberg.solve(game(reference(GAMES[key]), key), max_evaluations=60).to_json()


@pytest.fixture
def check(run, tmp_path, saved):
    def call(change, *flags):
        key, result = saved[0], json.loads(saved[1])
        change(result)
        (tmp_path / "result.json").write_text(json.dumps(result))
        status, out, err = run("verify", REFERENCE / f"{GAMES[key]}.json", tmp_path / "result.json", *flags)
        return status, out + err

    return call


@pytest.mark.slow
def test_a_true_result_passes_in_any_order(check):
    assert check(lambda result: result["products"].reverse())[0] == 0


def test_a_saved_result_opens_whole(saved, tmp_path):
    (tmp_path / "result.json").write_text(saved[1])
    assert stackelberg.load_result(tmp_path / "result.json").to_json() == saved[1]


@pytest.mark.parametrize("field", ["wholesale_price", "retail_price", "advertising", "demand", "lot_size"])
@pytest.mark.parametrize("factor", [1.01, -1])
def test_any_changed_product_figure_is_rejected(check, field, factor):
    assert check(lambda r: r["products"][0].update({field: r["products"][0][field] * factor}))[0] == 1


@pytest.mark.parametrize("field", ["cycle_time", "manufacturer_profit", "retailer_profit"])
def test_any_changed_total_is_rejected(check, field):
    assert check(lambda result: result.update({field: result[field] * 0.999}))[0] == 1


def test_a_consistent_plan_that_is_no_best_reply_is_rejected(check, saved):
    data = reference(GAMES[saved[0]])

    def worsen(result):
        products = result["products"]
        psi, p, a = (np.array([row[k] for row in products]) for k in ("wholesale_price", "retail_price", "advertising"))
        p, cycle = (p * 1.02, result["cycle_time"]) if saved[0] == "manufacturer" else (p, result["cycle_time"] * 0.9)
        for row, price, sold in zip(products, p, support.demand(data, p, a), strict=True):
            row.update(retail_price=price, demand=sold, lot_size=sold * cycle)
        maker, seller = support.profits(data, psi, cycle, p, a)
        result.update(cycle_time=cycle, manufacturer_profit=maker, retailer_profit=seller, status="feasible")

    status, text = check(worsen)
    assert status == 1
    assert "reply is not its best" in text
    assert "stated" not in text.replace("stated upper_bound", "")


def test_a_broken_budget_is_rejected_with_a_hint(check):
    status, text = check(lambda result: None, "--production-budget", 10)
    assert status == 1
    assert "over the production_budget" in text
    assert "same flags" in text


def test_an_unproven_optimum_is_rejected(check):
    assert check(lambda result: result.update(status="optimal", upper_bound=None))[0] == 1


@pytest.mark.parametrize("change", [{"cycle_time": "x"}, {"products": 3}, {"format_version": 9}, {"leader": "nobody"}])
def test_a_malformed_result_is_bad_input(check, change):
    assert check(lambda result: result.update(change))[0] == 2


@pytest.mark.parametrize("name", ["wholesale_price", "retail_price"])
def test_a_price_over_its_limit_is_rejected(name):
    data = reference("n1-free")
    result = stackelberg.solve(game(data, "manufacturer"))
    faults = stackelberg.verify(data.replace(**{f"max_{name}": 0.999 * getattr(result.products, name)}), result).faults
    assert faults[0].startswith(f"{name} is over max_{name}")


def test_a_reply_that_costs_the_retailer_nothing_but_helps_the_leader_is_rejected():
    data = reference("n1-free")
    plan = stackelberg.solve(game(data, "manufacturer")).products
    # The retailer's loss is of the second order in this change, and the leader's gain of the first.
    price = plan.retail_price * (1 - 1e-4)
    nudged = dataclasses.replace(plan, retail_price=price, demand=demand(data, price, plan.advertising))
    (fault,) = check_plan(data, nudged, None).faults
    assert "the best changes the leader's profit" in fault


def test_the_proof_reports_no_plan_that_fails_the_check(monkeypatch):
    true_plan = WholesaleRelaxation.plan

    def wrong_plan(*arguments):
        plan = true_plan(*arguments)
        return dataclasses.replace(plan, retail_price=0.9 * plan.retail_price, demand=1.2 * plan.demand)

    monkeypatch.setattr(WholesaleRelaxation, "plan", wrong_plan)
    assert stackelberg.solve(game(reference("n1-free"), "manufacturer")).status == "no_solution"
