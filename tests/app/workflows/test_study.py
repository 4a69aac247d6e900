import csv
import json
import os
import resource
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from multiprocessing import get_context

import psutil
import pytest
import support
from support import REFERENCE

import stackelberg
from stackelberg.analysis.study.design import design_for
from stackelberg.analysis.study.results import Study
from stackelberg.analysis.study.running import execute
from stackelberg.analysis.study.workers import on_processes

pytestmark = pytest.mark.slow

SMALL = ["--instances", REFERENCE / "n1-both.json", "--seeds", "1"]
RUNS, BEGUN = 18, 4


def records(folder):
    """Every line by its key, less the one thing that may differ."""
    lines = [json.loads(line) for line in (folder / "runs.jsonl").read_text().splitlines()]
    assert len({line["run"] for line in lines}) == len(lines)
    return {line["run"]: line | {"seconds": None} for line in lines}


def command(folder, *more):
    return [sys.executable, "-m", "stackelberg", "study", *map(str, [folder, *SMALL, *more])]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def saved(folder):
    return (folder / "runs.jsonl").read_bytes().count(b"\n") if (folder / "runs.jsonl").exists() else 0


@contextmanager
def running(arguments, **options):
    process = subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    subprocess.run(command(folder), check=True, capture_output=True)
    return folder


@pytest.fixture
def undrawn(monkeypatch):
    """Drawing the report takes longer than the runs that these tests repeat."""
    monkeypatch.setattr("stackelberg.workflows.study.write_study", lambda *_: None)


@pytest.fixture
def copy(unbroken, tmp_path):
    begin(tmp_path, unbroken, RUNS)
    return tmp_path


def begin(folder, unbroken, runs=BEGUN):
    """With the slowest runs first, which keeps a test that repeats the rest short."""
    lines = (unbroken / "runs.jsonl").read_bytes().splitlines(keepends=True)
    folder.mkdir(exist_ok=True)
    (folder / "study.json").write_bytes((unbroken / "study.json").read_bytes())
    (folder / "runs.jsonl").write_bytes(b"".join(sorted(lines, key=lambda line: -json.loads(line)["seconds"])[:runs]))


def test_lines_are_results_and_tables_follow_from_them(unbroken):
    found = records(unbroken)
    assert len(found) == RUNS
    line = found["n1-both/retailer/mica/1"]
    assert stackelberg.Instance.from_dict(line["instance"]) == support.reference("n1-both")
    assert (line["package_version"], line["settings"]["seed"]) == (stackelberg.__version__, 1)
    (row,) = csv.DictReader((unbroken / "table2.csv").read_text("utf-8-sig").splitlines())
    assert float(row["optimum"]) == pytest.approx(support.best_profit("n1-both", "markup"), rel=1e-6)
    assert float(row["mica"]) == line["retailer_profit"]
    assert found["n1-both/manufacturer/es@2500/1"]["evaluations"] == 2500


def test_the_papers_study_writes_its_tables_and_figures(run, tmp_path):
    status, out, err = run("study", tmp_path, "--max-products", 1, "--seeds", 1)
    assert status == 0
    assert "MICA beats ICA" in out
    assert "36 of 36 runs" in err
    assert all((tmp_path / f"figure{n}.png").read_bytes().startswith(b"\x89PNG") for n in (6, 7, 8, 9))
    for n in (2, 3, 4):
        rows = csv.DictReader((tmp_path / f"table{n}.csv").read_text("utf-8-sig").splitlines())
        assert [row["instance"] for row in rows] == ["TEST 1", "TEST 2"]
        assert f"Table {n}" in (tmp_path / "report.html").read_text()


@pytest.mark.usefixtures("undrawn")
def test_a_killed_study_goes_on_to_the_same_results(unbroken, tmp_path, run):
    begin(tmp_path, unbroken)
    with running(command(tmp_path, "--workers", 2)) as process:
        wait_until(lambda: saved(tmp_path) > BEGUN)
        workers = psutil.Process(process.pid).children()
        process.send_signal(signal.SIGSTOP)
        status, _, err = run("study", tmp_path, *SMALL)
        assert (status, "Another study" in err) == (2, True)
    wait_until(lambda: not any(w.is_running() and w.status() != psutil.STATUS_ZOMBIE for w in workers))
    before = (tmp_path / "runs.jsonl").read_bytes()
    assert saved(tmp_path) < RUNS
    assert run("study", tmp_path, *SMALL, "--workers", 2)[0] == 0
    assert (tmp_path / "runs.jsonl").read_bytes().startswith(before)
    assert records(tmp_path) == records(unbroken)


@pytest.mark.parametrize("cut", [1, 40])
@pytest.mark.usefixtures("undrawn")
def test_a_torn_last_line_is_mended(unbroken, copy, run, cut):
    whole = (copy / "runs.jsonl").read_bytes()
    (copy / "runs.jsonl").write_bytes(whole[:-cut])
    status, _, err = run("study", copy, *SMALL)
    assert (status, err.splitlines()[0]) == (0, f"{RUNS - (cut > 1)} of {RUNS} runs")
    assert records(copy) == records(unbroken)


@pytest.mark.usefixtures("undrawn")
def test_a_full_disk_loses_nothing(unbroken, copy, run):
    kept = b"".join((copy / "runs.jsonl").read_bytes().splitlines(keepends=True)[:-2])
    (copy / "runs.jsonl").write_bytes(kept)

    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(kept) + 100,) * 2)

    done = subprocess.run(command(copy), preexec_fn=fill_the_disk, capture_output=True, text=True)
    assert (done.returncode, f"The {RUNS - 2} runs in it are safe" in done.stderr) == (2, True)
    assert run("study", copy, *SMALL)[0] == 0
    assert (copy / "runs.jsonl").read_bytes().startswith(kept)
    assert records(copy) == records(unbroken)


@pytest.mark.parametrize(
    ("settings", "message"),
    [([*SMALL, "--seeds", 2], "seeds is 1 there, and 2 here"), (["--seeds", 1], "are not these (max_products 10)")],
)
def test_other_settings_are_refused(copy, run, settings, message):
    before = (copy / "runs.jsonl").read_bytes()
    status, _, err = run("study", copy, *settings)
    assert (status, message in err) == (2, True)
    assert (copy / "runs.jsonl").read_bytes() == before


def test_a_folder_with_someone_elses_report_is_refused(tmp_path, run):
    (tmp_path / "report.html").write_text("mine")
    assert run("study", tmp_path, *SMALL)[0] == 2
    assert (tmp_path / "report.html").read_text() == "mine"


def test_a_failing_run_is_recorded_and_left_out(copy, run):
    design = design_for(None, 1, {"n1-both": stackelberg.generate(1001)}, "markup")
    failed = execute(next(r for r in design.runs() if r.key == "n1-both/retailer/mica/1"))
    assert "Searches take up to 1,000 products" in failed["error"]
    lines = [
        json.dumps(failed if key == failed["run"] else line | {"seconds": 1}) for key, line in records(copy).items()
    ]
    (copy / "runs.jsonl").write_text("\n".join(lines))
    status, out, err = run("study", copy, *SMALL)
    assert (status, "n1-both/retailer/mica/1 failed" in err, "No instance has runs of both" in out) == (0, True, True)


class Fatal(str):
    """A method's name that ends the process which unpickles it."""

    def __reduce__(self):
        return os._exit, (1,)


def test_a_run_that_kills_its_process_is_the_only_one_lost():
    first, second, third, _ = (run for run in design_for(1, 1, (), "markup").runs() if run.method == "auto")
    fatal = replace(second, method=Fatal("auto"))
    found = {record["run"]: record["error"] for record in on_processes([first, fatal, third], 2)}
    assert {key for key, error in found.items() if not error} == {first.key, third.key}
    assert "died" in found[second.key]


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_results(unbroken, tmp_path):
    from distributed import Client

    dask, contact, folder = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json", tmp_path / "study"
    begin(folder, unbroken)
    quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with running([*dask, "scheduler", "--port", "0", "--scheduler-file", contact, *quiet]):
        wait_until(lambda: contact.exists() and contact.read_text().strip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        worker = [*dask, "worker", address, "--no-nanny", "--nthreads", "1", "--local-directory", tmp_path, *quiet]
        with running(worker) as doomed, running(worker), Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            with running(command(folder, "--scheduler", address)) as study:
                wait_until(lambda: saved(folder) > BEGUN)
                doomed.kill()
                assert saved(folder) < RUNS
                assert study.wait(120) == 0
    assert records(folder) == records(unbroken)


def test_an_unreachable_scheduler_is_a_clear_error(run, tmp_path):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        status, _, err = run("study", tmp_path / "new", "--scheduler", f"tcp://127.0.0.1:{reserved.getsockname()[1]}")
    assert (status, "Cannot reach a Dask scheduler" in err) == (2, True)
    assert not (tmp_path / "new").exists()


def invented_study(seeds):
    """MICA beats ICA and loses to ES. ICA takes 1 s, ES 2 s and MICA 3 s. The retailer earns more as follower."""
    design = design_for(2, seeds, (), "markup")

    def result(run):
        profit = {"auto": 100, "mica": 98, "ica": 97 - run.seed, "es": 99 + run.seed / 100}.get(run.method, 98)
        follower = "retailer" if run.leader == "manufacturer" else "manufacturer"
        return stackelberg.GameResult(
            status="optimal" if run.method == "auto" else "feasible", method=run.method, seed=run.seed,
            leader=run.leader, wholesale_rule=run.wholesale_rule, leader_objective=profit,
            seconds={"ica": 1, "es": 2}.get(run.method, 3) + run.seed / 100,
            **{f"{run.leader}_profit": profit, f"{follower}_profit": 150 if follower == "retailer" else 50},
        )  # fmt: skip

    return Study(design, {run.key: result(run) for run in design.runs()})


def test_verdicts_fall_whichever_way_the_evidence_does():
    verdicts = [v for v in invented_study(7).verdicts if v.game != "retailer leads"]
    assert [v.verdict for v in verdicts] == [
        "supported", "contradicted", "not settled",
        "supported", "supported", "contradicted",
        "supported", "contradicted",
    ]  # fmt: skip
    # Seven differences of one sign: two of the 2^7 equally likely patterns are as extreme.
    assert verdicts[0].p_value == pytest.approx(2 / 2**7)
    assert {v.verdict for v in invented_study(5).verdicts if v.game != "both games"} == {"not settled"}


@pytest.mark.parametrize("pool", [lambda: ProcessPoolExecutor(2, get_context("spawn")), lambda: ThreadPoolExecutor(2)])
def test_a_search_gives_the_same_result_on_an_executor(pool):
    def solve(**options):
        game = stackelberg.manufacturer_led(support.reference("n2-both"))
        return stackelberg.solve(game, "mica", replies="nlp", max_evaluations=120, **options).to_dict() | {"seconds": 0}

    with pool() as executor:
        submit, tasks = executor.submit, []
        executor.submit = lambda *task: tasks.append(task) or submit(*task)
        assert solve(executor=executor) == solve()
    assert sum(len(task[3]) for task in tasks) == 120


def test_every_blas_library_has_one_thread_during_a_search():
    from threadpoolctl import threadpool_info

    seen = []
    stackelberg.solve(
        support.game(support.reference("n1-both"), "markup"), "mica", stop=lambda _: not seen.extend(threadpool_info())
    )
    assert {library["num_threads"] for library in seen} == {1}
    assert any("casadi" in library["prefix"] for library in seen)
