import json
import os
import signal
import subprocess
import sys

import pytest
from support import REFERENCE, best_profit, document, reference

import stackelberg
from stackelberg.base.files import replacing

INSTANCE = REFERENCE / "n2-both.json"


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_json_has_the_documented_form(run):
    status, out, _ = run("solve", INSTANCE, "--leader", "retailer", "--json", "--seed", 4)
    result = strict_json(out)
    assert status == 0
    assert (result["format_version"], result["leader"], result["wholesale_rule"]) == (1, "retailer", "markup")
    assert result.keys() >= {
        "method",
        "seed",
        "status",
        "cycle_time",
        "upper_bound",
        "evaluations",
        "seconds",
        "warnings",
    }
    assert result["retailer_profit"] == pytest.approx(best_profit("n2-both", "markup"))
    product = result["products"][0]
    assert list(product) == ["name", "wholesale_price", "retail_price", "advertising", "demand", "lot_size"]
    assert product["lot_size"] == product["demand"] * result["cycle_time"]


def test_the_table_shows_names_as_text(run, tmp_path):
    content = document()
    content["products"][0]["name"] = "[bold]:tea: \x1b[2J"
    (tmp_path / "odd.json").write_text(json.dumps(content))
    status, out, _ = run("solve", tmp_path / "odd.json")
    assert status == 0
    assert "[bold]:tea: \\x1b[2J" in out
    assert all(word in out for word in ("Lot size", "119.30", "Advertising budget"))


def test_no_trade_exits_with_3(run):
    status, out, err = run("solve", REFERENCE / "n2-no-trade.json", "--leader", "retailer", "--json")
    assert (status, strict_json(out)["status"]) == (3, "no_profitable_trade")
    assert "warning" in err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve", "nowhere.json"], "nowhere.json: no such file"),
        (["solve", "example:tea"], "example:coffee"),
        (["solve", INSTANCE, "--solver", "nonesuch"], "'nonesuch' is not installed"),
        (["solve", INSTANCE, "--solver", "/no/such/ipopt"], "not installed"),
        (["solve", INSTANCE, "--markup", "nan"], "markup is nan"),
        (["solve", INSTANCE, "--seed", "-1"], "seed is -1"),
        (["solve", INSTANCE, "--time-limit", "0"], "time_limit is 0"),
        (["solve", INSTANCE, "--wholesale-rule", "cap"], "--leader retailer"),
        (["solve", INSTANCE, "--leader", "retailer", "--wholesale-rule", "cap"], "missing for 'P1', 'P2'"),
        (["solve", INSTANCE, "--output", "no/folder/x.json"], "does not exist"),
        (["solve", INSTANCE, "--output", INSTANCE], "also an input"),
        (["solve", INSTANCE, "--output", "x.pdf"], "Use .json"),
        (["verify", INSTANCE, INSTANCE], "not a result"),
        (["generate", "--products", "0"], "products is 0"),
    ],
)
def test_bad_input_exits_with_2(run, arguments, words):
    status, out, err = run(*arguments)
    assert (status, out) == (2, "")
    assert words in err


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "result.json"
    path.write_text("old")

    def fill_the_disk():
        with replacing(path) as scratch:
            scratch.write_text("half")
            raise OSError(28, "No space left on device")

    with pytest.raises(stackelberg.StackelbergError, match="No space left"):
        fill_the_disk()
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("name", ["x.json", "x.toml"])
def test_generate(run, tmp_path, name):
    run("generate", "--products", 3, "--seed", 2, "--output", tmp_path / name)
    printed = strict_json(run("generate", "--products", 3, "--seed", 2)[1])
    assert stackelberg.load(tmp_path / name) == stackelberg.Instance.from_dict(printed) == stackelberg.generate(3, 2)


def test_inspect_and_solvers(run, tmp_path):
    assert all(word in run("inspect", INSTANCE)[1] for word in ("production_limit", "advertising_limit", "log_price"))
    assert "log_cycle_time" in run("inspect", INSTANCE, "--leader", "retailer")[1]
    assert "non-convex follower\nEngine: branch and bound" in run("inspect", INSTANCE)[1]
    assert "Engine: backward" in run("inspect", INSTANCE, "--leader", "retailer", "--wholesale-rule", "margin")[1]
    for name, mark in (("f.nl", "g3"), ("f.gms", "SOLVE")):
        assert run("inspect", INSTANCE, "--output", tmp_path / name)[0] == 0
        assert mark in (tmp_path / name).read_text()
    assert ["ipopt", "found"] in [line.split()[:2] for line in run("solvers")[1].splitlines()]


def test_help_imports_neither_pyomo_nor_casadi():
    command = [sys.executable, "-X", "importtime", "-m", "stackelberg", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "stackelberg.cli" in imports
    assert "pyomo" not in imports
    assert "casadi" not in imports


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.slow
def test_ctrl_c_on_a_terminal_reports_the_best_checked_answer(tmp_path):
    terminal, device = os.openpty()
    command = [sys.executable, "-m", "stackelberg", "solve", REFERENCE / "n4-both.json", "--leader", "retailer"]
    command += ["--method", "mica", "--replies", "nlp", "--output", tmp_path / "out.json"]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=device, env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # A background job inherits it as ignored.
    ) as child:  # fmt: skip
        os.close(device)
        shown = b""
        while not any(b"best %d" % digit in shown for digit in range(1, 10)):
            shown += os.read(terminal, 4096)
        child.send_signal(signal.SIGINT)
        assert child.wait(timeout=60) == 0
    os.close(terminal)
    result = stackelberg.load_result(tmp_path / "out.json")
    assert "stopped early" in result.warnings[0]
    assert stackelberg.verify(reference("n4-both"), result)
