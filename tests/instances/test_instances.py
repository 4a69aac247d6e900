import json
import math

import numpy as np
import pytest
from support import document, reference

import stackelberg
from stackelberg.instances.fields import PRODUCT_NAMES
from stackelberg.instances.writers import instance_json, instance_toml


def faults_of(tmp_path, content, suffix=".json"):
    path = tmp_path / f"bad{suffix}"
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    with pytest.raises(stackelberg.StackelbergError) as caught:
        stackelberg.load(path)
    assert str(path) in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    ("field", "value", "words"),
    [
        ("unit_cost", "4.5", ["the text '4.5'", "without quotes"]),
        ("unit_cost", math.nan, ["nan", "finite number"]),
        ("unit_cost", True, ["True"]),
        ("unit_cost", [1], ["[1]"]),
        ("unit_cost", 10**400, ["finite number"]),
        ("unit_cost", None, ["missing"]),
        ("unit_cost", 0, ["is 0", "above 0"]),
        ("setup_cost", -1, ["is -1", "0 or more"]),
        ("price_elasticity", -2.5, ["-2.5", "minus sign", "Write 2.5"]),
        ("price_elasticity", 1.01, ["1.01", "advertising_elasticity + 1"]),
        ("advertising_elasticity", 1, ["0 or more, and below 1"]),
        ("production_ratio", 1, ["sum of 1/production_ratio", "Raise"]),
        ("max_retail_price", math.inf, ["leave it out"]),
        ("unit_cots", 3, ["Did you mean 'unit_cost'?"]),
    ],
)
def test_a_fault_names_product_field_value_and_remedy(tmp_path, field, value, words):
    content = document()
    content["products"][1][field] = value
    message = faults_of(tmp_path, content)
    assert all(word in message for word in ["'P2'", field, *words]), message


def test_all_faults_are_listed_at_once(tmp_path):
    content = document() | {"holding_rat": 0.1, "markup": 0.5}
    content["products"][0] |= {"name": "P2", "unit_cost": "x"}
    del content["products"][1]["demand_scale"]
    message = faults_of(tmp_path, content)
    assert "has 5 faults" in message
    assert "Did you mean 'holding_rate'?" in message
    assert "used by 2 products" in message


@pytest.mark.parametrize(
    ("text", "suffix", "words"),
    [
        ('{"products": [\n{"name": }]}', ".json", "line 2"),
        ("markup = = 1", ".toml", "line 1"),
        ("", ".json", "empty"),
        ("[1]", ".json", "top level"),
        ('{"products": []}', ".json", "at least one product"),
        ('{"markup": 1, "markup": 2}', ".json", "given 2 times"),
        ('{"format_version": 2}', ".json", "Upgrade"),
        pytest.param("[" * 100_000, ".json", "nested too deeply", id="deep json"),
        pytest.param("a = " + "[" * 100_000, ".toml", "nested too deeply", id="deep toml"),
        pytest.param('{"unit_cost":1},' * 1_000_001, ".json", "limit of 1,000,000", id="too many"),
    ],
)
def test_broken_files(tmp_path, text, suffix, words):
    assert words in faults_of(tmp_path, text, suffix)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(("suffix", "writer"), [(".json", instance_json), (".toml", instance_toml)])
def test_round_trip(tmp_path, encoding, suffix, writer):
    instance = reference("n2-capped").replace(names=['Café "007"', "茶\t🍵"])
    path = tmp_path / f"instance{suffix}"
    path.write_bytes(writer(instance).replace("\n", "\r\n").encode(encoding))
    assert stackelberg.load(path) == instance


def test_overrides_win_and_are_validated():
    assert reference("n2-both", markup=2).markup == 2
    with pytest.raises(stackelberg.StackelbergError, match="production_budget is -1"):
        reference("n2-both", production_budget=-1)


def test_an_instance_cannot_change_behind_its_validation():
    instance = reference("n2-both")
    with pytest.raises(AttributeError, match="replace"):
        instance.markup = 0
    with pytest.raises(ValueError, match="read-only"):
        instance.unit_cost[0] = -1


def test_generator_is_seeded_and_nested():
    small, large = stackelberg.generate(7, seed=3), stackelberg.generate(5000, seed=3)
    assert small == stackelberg.generate(7, seed=3) != stackelberg.generate(7, seed=4)
    assert all(np.array_equal(getattr(small, name), getattr(large, name)[:7]) for name in PRODUCT_NAMES)


def test_generator_keeps_the_papers_ranges():
    data = stackelberg.generate(5000)
    ranges = {"demand_scale": (15_000, 125_000), "price_elasticity": (1.5, 3), "advertising_elasticity": (0.05, 0.97),
              "unit_cost": (1.5, 8.5), "setup_cost": (140, 700), "ordering_cost": (40, 500)}  # fmt: skip
    for name, (low, high) in ranges.items():
        values = getattr(data, name)
        assert low <= values.min() < low + (high - low) / 50
        assert high >= values.max() > high - (high - low) / 50
    assert (data.price_elasticity - data.advertising_elasticity).min() >= 1.05
