import json

import numpy as np
import pytest
import support
from support import ANSWERS, REFERENCE, reference

import stackelberg


def test_compare_matches_the_reference_answers(run):
    status, out, _ = run("compare", REFERENCE / "n3-both.json", "--json")
    found, first, second = (
        json.loads(out),
        support.answer("n3-both", "manufacturer"),
        support.answer("n3-both", "markup"),
    )
    best = ANSWERS["n3-both"]["integrated"]["channel_profit"]
    assert status == 0
    assert found["manufacturer_leads"]["manufacturer_profit"] == pytest.approx(first["manufacturer_profit"], rel=1e-6)
    assert found["retailer_leads"]["retailer_profit"] == pytest.approx(second["retailer_profit"], rel=1e-6)
    assert found["integrated"]["channel_profit"] == pytest.approx(best, rel=1e-6)
    gains = {
        m: sign * (first[f"{m}_profit"] - second[f"{m}_profit"]) for m, sign in (("manufacturer", 1), ("retailer", -1))
    }
    assert found["value_of_leading"] == pytest.approx(gains, rel=5e-3)
    loss = best - first["manufacturer_profit"] - first["retailer_profit"]
    assert found["coordination_loss"]["manufacturer_leads"] == pytest.approx(loss, rel=5e-3)


@pytest.mark.parametrize("game", ["manufacturer_leads", "retailer_leads"])
def test_each_end_of_the_fee_range_leaves_one_member_as_well_off_as_before(game):
    data = reference("n3-both")
    comparison = stackelberg.compare(data)
    plan, before, fee = comparison.integrated.products, getattr(comparison, game), comparison.fixed_fee[game]
    maker, seller = support.profits(data, data.unit_cost, plan.cycle_time, plan.retail_price, plan.advertising)
    assert maker + fee.lowest == pytest.approx(before.manufacturer_profit)
    assert seller - fee.highest == pytest.approx(before.retailer_profit)
    assert fee.highest - fee.lowest == pytest.approx(comparison.coordination_loss[game])


def test_a_product_that_hardly_sells_is_flagged_for_its_fixed_costs():
    coffee = stackelberg.load("example:coffee")
    comparison = stackelberg.compare(coffee.replace(demand_scale=coffee.demand_scale * [1, 1, 1e-9]))
    assert {shortfall.name for shortfall in comparison.shortfalls} == {"Decaf 250 g"}
    (whole,) = (shortfall for shortfall in comparison.shortfalls if shortfall.scenario == "integrated")
    assert whole.amount == pytest.approx((410 + 120) / comparison.integrated.cycle_time, rel=1e-5)
    assert stackelberg.compare(coffee).shortfalls == []


def test_a_game_without_trade_counts_as_no_profit(run, tmp_path):
    status, out, _ = run("compare", REFERENCE / "n2-no-trade.json", "--json", "--output", tmp_path / "a.html")
    found = json.loads(out)
    assert found["manufacturer_leads"]["status"] == "no_profitable_trade"
    assert found["coordination_loss"]["manufacturer_leads"] == (found["integrated"]["channel_profit"] or 0)
    assert status == (0 if found["integrated"]["channel_profit"] else 3)


def test_a_sweep_gives_one_result_a_value_in_order(run):
    budget = reference("n3-both").advertising_budget
    arguments = "--vary", "advertising-budget", "--values", f"{budget},none,1e-30", "--json"
    status, out, _ = run("sweep", REFERENCE / "n3-both.json", *arguments)
    given, unlimited, none = json.loads(out)
    assert status == 0
    assert given["manufacturer_profit"] == pytest.approx(support.best_profit("n3-both", "manufacturer"), rel=1e-6)
    assert unlimited["parameters"]["advertising_budget"] is None
    assert unlimited["spending"]["advertising_budget"] > budget
    assert (none["status"], none["varied"]["value"]) == ("no_profitable_trade", 1e-30)


@pytest.mark.parametrize(
    ("vary", "product", "changed"),
    [("unit_cost", "P2", [1]), ("P2.unit_cost", None, [1]), ("Unit cost", None, [0, 1, 2])],
)
def test_a_products_field_changes_for_those_named(vary, product, changed):
    data = reference("n3-both")
    (result,) = stackelberg.sweep(data, vary, [3.3], product=product, leader="retailer")
    varied = data.replace(unit_cost=np.where(np.isin(range(3), changed), 3.3, data.unit_cost))
    assert stackelberg.verify(varied, result)
    assert not stackelberg.verify(data, result)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--vary", "mark_up", "--values", "1"], "Did you mean 'markup'"),
        (["--vary", "markup", "--values", "1.2,0.5"], "markup is 0.5, and must be 1 or more"),
        (["--vary", "markup", "--values", "none"], "markup cannot be None"),
        (["--vary", "production_budget", "--values", "10,000"], "without thousands separators"),
        (["--vary", "unit_cost", "--values", "3", "--product", "decaf 250g"], "Did you mean 'Decaf 250 g'"),
        (["--vary", "markup", "--values", "2", "--product", "Decaf 250 g"], "whole channel"),
    ],
)
def test_a_bad_sweep_is_refused(run, arguments, message):
    status, out, err = run("sweep", "example:coffee", *arguments)
    assert (status, out) == (2, "")
    assert message in err


def test_a_markup_that_cannot_matter_is_pointed_out(run):
    assert "no effect" in run("sweep", "example:coffee", "--vary", "markup", "--values", "1.1")[2]
