"""Options, logs and solver objects: an option changes what the solver does, and none is passed over in silence."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401
import pytest
from support import basket, channel, game, reference, scalar_model, solve_model

import stackelberg
from stackelberg import StackelbergError
from stackelberg.solvers.replies import replier

IPOPT = shutil.which("ipopt")
needs_ipopt = pytest.mark.skipif(
    not IPOPT, reason="needs Ipopt on the PATH, as from 'micromamba create -p DIR -c conda-forge ipopt'"
)
REAL = pytest.param(IPOPT, marks=needs_ipopt, id="executable")
STOPPED_EARLY = "Maximum Number of Iterations Exceeded"


def curved():
    """The reply is log x, so the leader's cost (x − 2)² + log x is least at 1 + 1/√2."""
    return scalar_model(lambda x, y: (x - 2) ** 2 + y, lambda x, y: pyo.exp(y) - x * y, (1, 4), (-5, 5))


@pytest.mark.parametrize("solver", [None, "ipopt", "pounce", REAL])
@pytest.mark.parametrize("kind", ["own", "game"])
@pytest.mark.slow
def test_one_iteration_shows_in_the_log(capsys, solver, kind):
    def log(**options):
        problem = (
            game(reference("n2-both"), "manufacturer") if kind == "game" else stackelberg.Bilevel(m := curved(), m.f)
        )
        stackelberg.solve(
            problem, solver=solver, solver_options=options, tee=True, max_evaluations=2 + 99 * (kind == "game")
        )
        return capsys.readouterr().out

    assert STOPPED_EARLY in log(max_iter=1)
    assert STOPPED_EARLY not in (whole := log(max_iter=99))
    assert "Optimal Solution Found" in whole


@pytest.mark.parametrize("solver", [None, "pounce", REAL])
@pytest.mark.parametrize(
    ("options", "words"),
    [({"max_itr": 5}, "max_itr"), ({"tol": -1}, "tol"), ({"linear_solver": "abacus"}, "linear_solver")],
)
def test_a_wrong_option_is_refused_in_the_solvers_words(silent, solver, options, words):
    with pytest.raises(
        StackelbergError,
        match=rf"refuses an option, of '{words}'. It said: .*(valid|INVALID|Unknown|No such).* Check the spelling",
    ):
        solve_model(channel(), solver=solver, solver_options=options)


@pytest.mark.parametrize("solver", ["highs", "appsi_highs"])
def test_an_option_that_the_solver_only_grumbles_at_is_refused_too(solver):
    with pytest.raises(StackelbergError, match='Option "mip_gap" is unknown'):
        solve_model(basket([8, 5], 10, [1, 2], [1, 0]), solver=solver, solver_options={"mip_gap": 0})


def test_ipopts_options_are_not_dropped_for_an_integer_follower():
    with pytest.raises(StackelbergError, match="Drop them, or name one that takes integers"):
        solve_model(basket([8, 5], 10, [1, 2], [1, 0]), solver_options={"tol": 1e-9})


def test_a_solver_that_cannot_take_the_follower_says_so():
    with pytest.raises(
        StackelbergError, match=r"'highs' cannot take the follower 'f'. It said: .*degree.* Name another"
    ):
        solve_model(curved(), solver="highs")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"solver": 3}, "an object from pyomo.environ.SolverFactory"),
        ({"solver_options": "tol=1"}, "Give a dictionary"),
        ({"threads": 0}, "whole number"),
        (
            {"solver": pyo.SolverFactory("ipopt", executable=sys.executable + "-none", validate=False)},
            "is not installed",
        ),
    ],
)
def test_bad_choices(options, words):
    with pytest.raises(StackelbergError, match=words):
        solve_model(channel(), **options)


@pytest.mark.parametrize("name", ["pounce", pytest.param("ipopt", marks=needs_ipopt)])
def test_an_object_brings_its_options_and_is_left_as_it_was(capsys, name):
    solver = pyo.SolverFactory(name, **{"executable": IPOPT} if name == "ipopt" else {})
    result = solve_model(m := curved(), solver=solver, solver_options={"max_iter": 99}, replies="newton")
    assert (result.proven, m.x.value) == (True, pytest.approx(1 + 0.5**0.5, abs=2e-3))
    solver.options["max_iter"] = 1
    before = dict(solver.options)
    result = stackelberg.solve(game(reference("n1-both"), "manufacturer"), solver=solver, tee=True)
    assert STOPPED_EARLY in capsys.readouterr().out
    assert (result.solver_options, dict(solver.options)) == ({"max_iter": 1}, before)
    assert "did not reproduce" in result.warnings[0]


@needs_ipopt
@pytest.mark.slow
def test_the_real_ipopt_by_its_file_as_idaes_and_in_the_list(run, tmp_path):
    assert solve_model(m := curved(), solver=Path(IPOPT), replies="newton").solver_version.startswith("3.")
    assert m.x.value == pytest.approx(1 + 0.5**0.5, abs=2e-3)
    assert f"Choose it with --solver {IPOPT}" in run("solvers")[1]
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "ipopt").symlink_to(IPOPT)
    command = [
        sys.executable,
        "-m",
        "stackelberg",
        "solve",
        "example:olive-oil",
        "--solver",
        "idaes",
        "--tee",
        "--json",
    ]
    done = subprocess.run(command, env=os.environ | {"IDAES_DATA": str(tmp_path)}, capture_output=True, text=True)
    assert (json.loads(done.stdout)["solver"], json.loads(done.stdout)["warnings"]) == ("idaes", [])
    assert "This is Ipopt version" in done.stderr


@pytest.mark.parametrize("solver", ["ipopt", "pounce"])
def test_options_reach_worker_processes(solver):
    with ProcessPoolExecutor(1) as pool:
        counts = [
            solve_model(
                curved(),
                method="es",
                solver=solver,
                solver_options={"max_iter": most},
                executor=pool,
                max_evaluations=4,
            ).replies["failed"]
            for most in (0, 99)
        ]
    assert counts == [4, 0]


def test_a_saved_result_records_the_solvers(run, tmp_path):
    options = {"solver_options": {"tol": 1e-9}, "proof_options": {"limits/time": 50}, "threads": 1, "warmstart": True}
    stackelberg.save(solve_model(channel(), **options), path := tmp_path / "result.json")
    saved, result = json.loads(path.read_text()), stackelberg.load_result(path)
    assert options.items() <= saved.items() == result.to_dict().items()
    assert (saved["solver"], saved["proof_solver"]) == ("ipopt", "scip")
    assert saved["solver_version"].count(".") == saved["proof_solver_version"].count(".") == 2


def test_the_log_has_the_problem_each_gain_and_the_solvers(capfd):
    quiet, result = solve_model(channel()), solve_model(channel(), tee=True)
    out, err = capfd.readouterr()
    assert (result.values, err) == (quiet.values, "")
    assert out.startswith("The leader is non-convex. Variables: 1,")
    lines = [line.split()[2:] for line in out.splitlines() if " from " in line and line.split()[1] == "s"]
    assert {(kind, round(float(value), 4), source) for kind, value, _, source in lines} == {
        ("point", 8, "SCIP"), ("bound", 8, "SCIP"),
    }  # fmt: skip
    assert out.index("SCIP Status") < out.index("The follower 'f' replies to the final decision") < out.index("EXIT:")


def test_the_command_passes_options_on_and_keeps_its_log_clear_of_json(run):
    status, out, err = run(
        "solve", "example:olive-oil", "--solver-option", "max_iter=1", "--tee", "--threads", 1, "--json"
    )
    assert (status, json.loads(out)["solver_options"], json.loads(out)["threads"]) == (0, {"max_iter": 1}, 1)
    assert STOPPED_EARLY in err
    assert "from branch and bound" in run("compare", "example:olive-oil", "--tee")[1]
    assert run("solve", "example:olive-oil", "--solver-option", "max_iter")[0] == 2
    assert run("solve", "example:olive-oil", "--proof-option", "limits/tme=3")[0] == 2


def test_a_log_does_not_let_a_name_steer_the_terminal(capsys):
    (m := channel()).del_component(follower := m.f)
    m.add_component("f\x1b[2J", follower)
    stackelberg.solve(stackelberg.Bilevel(m, follower), tee=True)
    assert "\x1b" not in capsys.readouterr().out


@pytest.mark.parametrize(("replies", "hints"), [("auto", 1), ("nlp", 0), ("newton", 0)])
def test_a_slow_search_says_once_how_to_be_quick(monkeypatch, replies, hints):
    monkeypatch.setattr(replier, "_SLOW", 0.0)
    result = solve_model(curved(), method="es", solver="ipopt", replies=replies, max_evaluations=30)
    assert sum("--replies newton" in warning for warning in result.warnings) == hints
