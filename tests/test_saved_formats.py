"""Files of every released format version must keep opening. Never regenerate those in saved/."""

import json
import shutil

import pytest
import support

import stackelberg

SAVED = support.ROOT / "tests" / "saved"


def test_a_version_1_result_opens_whole():
    result = stackelberg.load_result(SAVED / "result-1.json")
    assert json.loads((SAVED / "result-1.json").read_text()).items() <= json.loads(result.to_json()).items()
    assert stackelberg.verify(support.reference("n1-both"), result)


def test_a_version_1_workbook_opens_whole():
    assert stackelberg.load(SAVED / "instance-1.xlsx") == support.reference("n1-both")


@pytest.mark.parametrize("name", ["game-result.json", "own-result.json"])
def test_a_result_with_the_later_fields_of_version_1_opens_whole(name):
    path = SAVED / "b375670" / name
    assert json.loads(path.read_text()).items() <= json.loads(stackelberg.load_result(path).to_json()).items()


@pytest.mark.parametrize("name", ["soups.xlsx", "soups.json"])
def test_a_fitted_market_of_version_1_opens_whole(name, tmp_path):
    stackelberg.save(instance := stackelberg.load(SAVED / "b375670" / name), again := tmp_path / "again.json")
    assert json.loads(again.read_text()) == json.loads((SAVED / "b375670" / "soups.json").read_text())
    assert stackelberg.verify(instance, stackelberg.load_result(SAVED / "b375670" / "game-result.json"))


@pytest.mark.parametrize("name", ["study-1", "b375670/study"])
@pytest.mark.slow
def test_a_version_1_study_opens_without_repeating_a_run(name, tmp_path):
    folder = shutil.copytree(SAVED / name, tmp_path / "study")
    outcome = stackelberg.study(folder, instances=[support.REFERENCE / "n1-both.json"], seeds=1)
    assert (len(outcome.results), outcome.errors) == (18, {})
    assert (folder / "runs.jsonl").read_bytes() == (SAVED / name / "runs.jsonl").read_bytes()
