"""A named solver must really have run. The solvers here are shell scripts around pounce."""

import os
import re
import sys

import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401
import pytest
from support import basket, channel, game, reference, solve_model

import stackelberg
from stackelberg import StackelbergError
from stackelberg.solvers.backends import external

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")
POUNCE = f'exec "{pyo.SolverFactory("pounce").executable()}" "$@"'
DEAD = "echo 'libgfortran.so.5: cannot open shared object file' >&2; exit 127"


@pytest.fixture
def script(tmp_path):
    def write(body, name="mine"):
        (path := tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        path.chmod(0o755)
        return str(path)

    return write


def test_a_plugin_that_does_not_load_is_not_called_missing(tmp_path, monkeypatch, run):
    (tmp_path / "pyomo_pounce.py").write_text("raise ImportError('no name Bridge')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "pyomo_pounce")
    with pytest.raises(StackelbergError, match=r"plugin does not load.*no name Bridge.*same version"):
        solve_model(channel(), solver="pounce")
    assert re.search(r"pounce\W+broken", run("solvers")[1])


def after_its_trial(folder, body):
    return f'if [ -e "{folder}/tried" ]; then {body}; fi; touch "{folder}/tried"; {POUNCE}'


@pytest.mark.parametrize("method", ["exact", "mica"])
@pytest.mark.parametrize("name", ["ipopt", "mine"])
def test_a_dead_solver_is_reported_in_its_own_words(script, name, method):
    with pytest.raises(StackelbergError, match=r"exit status 127, with libgfortran\.so\.5: cannot open"):
        stackelberg.solve(game(reference("n1-both"), "manufacturer"), method, solver=script(DEAD, name))


def test_a_solver_that_only_claims_success_fails_its_trial(monkeypatch, script):
    monkeypatch.setattr(external, "_values", lambda *_: {})
    with pytest.raises(StackelbergError, match=r"it answered \[0.0, 0.0\] for \[2.5, 1.5\]"):
        solve_model(channel(), solver=script(POUNCE))


@pytest.mark.parametrize("key", ["manufacturer", "markup"])
def test_a_second_opinion_counts_only_if_the_solver_finds_the_reply(monkeypatch, script, key):
    working = script(POUNCE)
    result = stackelberg.solve(game(reference("n2-both"), key), solver=working)
    assert (result.solver, result.warnings) == (working, ())
    monkeypatch.setattr(external, "_values", lambda *_: {})
    (doubt,) = stackelberg.solve(game(reference("n2-both"), key), solver=working).warnings
    assert "did not reproduce" in doubt


def test_a_solver_that_dies_later_gets_no_credit_for_a_good_start(script, tmp_path):
    # Without budgets, the model's own start is the best reply.
    solver = script(after_its_trial(tmp_path, "echo 'Licence expired'; exit 3"))
    result = stackelberg.solve(game(reference("n1-free"), "manufacturer"), "es", solver=solver, max_evaluations=3)
    assert (result.status, result.replies["nlp"]) == ("no_solution", 0)
    assert "exit status 3, with Licence expired" in result.warnings[0]


def test_a_solver_that_hangs_is_ended_by_the_time_limit(script, tmp_path):
    solver = script(after_its_trial(tmp_path, "sleep 1000"))
    result = solve_model(channel(), solver=solver, time_limit=1)
    assert result.status == "no_solution"
    assert " 0 evaluations" in result.warnings[-1]


@pytest.mark.parametrize("name", ["mine", "scip"])
def test_whether_a_solver_takes_integers_is_tried_and_not_read_from_its_name(script, name):
    with pytest.raises(StackelbergError, match=r"'f.take\[0\]' is integer"):
        solve_model(basket([8, 5, 5], 10, [8.6, 4.5, 4.4], [10, 0, 0]), solver=script(POUNCE, name))


def test_the_list_tells_working_solvers_from_broken_ones_in_the_idaes_folder(run, script, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", os.environ["PATH"])
    monkeypatch.setattr("idaes.bin_directory", str(tmp_path))
    script(DEAD, "ipopt"), script(POUNCE, "bonmin"), script("exit 127", "couenne")
    rows = {line.split()[0]: line.split()[1:4] for line in run("solvers")[1].splitlines() if line.strip()}
    assert (rows["idaes"][0], rows["couenne"][0]) == ("broken", "broken")
    assert (rows["bonmin"], rows["highs"]) == (["found", "no", "yes"], ["found", "yes", "no"])
    assert solve_model(channel(), solver="bonmin", max_evaluations=3).leader_objective == pytest.approx(8)


def test_pyomos_other_interface_to_highs_works_too():
    m = basket([8, 5, 5], 10, [8.6, 4.5, 4.4], [10, 0, 0])
    assert solve_model(m, solver="appsi_highs", max_evaluations=2).follower_objective == pytest.approx(8.9)
