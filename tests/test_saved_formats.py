"""Files of every released format version must keep opening. Never regenerate those in saved/."""

import json
import shutil

import support

import stackelberg

SAVED = support.ROOT / "tests" / "saved"


def test_a_version_1_result_opens_whole():
    result = stackelberg.load_result(SAVED / "result-1.json")
    assert json.loads((SAVED / "result-1.json").read_text()).items() <= json.loads(result.to_json()).items()
    assert stackelberg.verify(support.reference("n1-both"), result)


def test_a_version_1_workbook_opens_whole():
    assert stackelberg.load(SAVED / "instance-1.xlsx") == support.reference("n1-both")


def test_a_version_1_study_opens_without_repeating_a_run(tmp_path):
    folder = shutil.copytree(SAVED / "study-1", tmp_path / "study")
    outcome = stackelberg.study(folder, instances=[support.REFERENCE / "n1-both.json"], seeds=1)
    assert (len(outcome.results), outcome.errors) == (18, {})
    assert (folder / "runs.jsonl").read_bytes() == (SAVED / "study-1" / "runs.jsonl").read_bytes()
