"""What a user sees of a proof that does not close at once."""

import json
import os
import pty
import select
import signal
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest

import stackelberg


def tariff(hours=20, homes=4):
    """Far too many complementary pairs for a proof within seconds."""
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    m.price, m.home = pyo.Var(range(hours), bounds=(4, 16)), pyo.Block(range(homes))
    m.cap, margins = pyo.Constraint(expr=sum(m.price.values()) <= 10 * hours), []
    spot = rng.uniform(3, 10, hours)
    for home in m.home.values():
        home.buy, home.stock = pyo.Var(range(hours), bounds=(0, 4)), pyo.Var(range(hours), bounds=(0, 6))
        home.rows = pyo.ConstraintList()
        for t, need in enumerate(rng.uniform(1, 3, hours)):
            home.rows.add(home.stock[t] == (0.95 * home.stock[t - 1] if t else 0) + home.buy[t] - need)
        home.bill = pyo.Objective(expr=sum((m.price[t] + rng.uniform(0, 3)) * home.buy[t] for t in range(hours)))
        margins += [(m.price[t] - spot[t]) * home.buy[t] for t in range(hours)]
    m.profit = pyo.Objective(expr=sum(margins), sense=pyo.maximize)
    return stackelberg.Bilevel(m, m.home)


def test_a_seed_repeats_a_proof():
    first, second = (stackelberg.solve(tariff(5, 2), "exact", seed=3).to_dict() | {"seconds": 0} for _ in "ab")
    assert (first, first["status"]) == (second, "optimal")


def test_a_stop_rule_sees_the_bound_and_the_gap():
    result = stackelberg.solve(tariff(), "exact", stop=lambda progress: progress.gap is not None)
    assert (result.status, result.proven, result.evidence.reply_proven) == ("feasible", False, True)
    assert result.leader_objective < result.bound


@pytest.mark.slow
def test_a_terminal_shows_the_gap_and_ctrl_c_returns_the_best_checked_point():
    screen, terminal = pty.openpty()
    program = (
        f"import runpy, stackelberg; problem = runpy.run_path({__file__!r})['tariff']();"
        "print(stackelberg.solve(problem, 'exact').to_json())"
    )
    with subprocess.Popen(
        [sys.executable, "-c", program], stdout=subprocess.PIPE, stderr=terminal,
        env=os.environ | {"TERM": "xterm", "COLUMNS": "150"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:  # fmt: skip
        try:
            shown = b""
            while b"%" not in shown:
                assert select.select([screen], [], [], 60)[0]
                shown += os.read(screen, 4096)
            child.send_signal(signal.SIGINT)
            while child.poll() is None:
                shown += os.read(screen, 4096) if select.select([screen], [], [], 0.05)[0] else b""
            result = json.load(child.stdout)
        finally:
            child.kill()
            os.close(screen)
            os.close(terminal)
    assert [word in shown for word in (b"best ", b"bound ", b"gap ", b"Traceback")] == [True, True, True, False]
    assert (result["status"], "stopped early" in result["warnings"][0]) == ("feasible", True)
    assert result["gap"] == pytest.approx(1 - result["leader_objective"] / result["bound"])
