"""The engine's own costs: a tiny solve, the way to the solver, and an attack on a power grid.

The attack needs the folder that holds grid_attack.py and its data.
"""

import argparse
import gc
import os
import runpy
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any
from unittest.mock import patch

import numpy as np
import pyomo.environ as pyo
from common import machine
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler

import stackelberg
from stackelberg.models.rewriting import rewritten
from stackelberg.solvers.backends.highs import Highs
from stackelberg.solvers.backends.outcome import Limits
from stackelberg.solvers.backends.scip.stating import stated
from stackelberg.solvers.problem.compiling import compiled
from stackelberg.solvers.proof.relaxation import relaxation_of
from stackelberg.solvers.proof.tree.plan import Plan


def seconds(build: Callable[[], Any], repeats: int, *works: Callable[[Any], object]) -> list[float]:
    """The median of each, in turns, on a fresh model each time, and after one run that loads the libraries."""
    times = np.zeros((repeats + 1, len(works)))
    for place in np.ndindex(times.shape):
        model = build()
        gc.collect(2 if repeats < 10 else 0)
        started = perf_counter()
        works[place[1]](model)
        times[place] = perf_counter() - started
    return np.median(times[1:], axis=0).tolist()


def tiny(kind: str) -> stackelberg.Bilevel:
    m = pyo.ConcreteModel()
    m.price, m.follower = pyo.Var(bounds=(0, 10)), pyo.Block()
    m.follower.order = order = pyo.Var(bounds=(0, 10), within=pyo.Integers if kind == "integer" else pyo.Reals)
    if kind == "quadratic":
        m.follower.profit = pyo.Objective(expr=(10 - order - m.price) * order, sense=pyo.maximize)
        m.profit = pyo.Objective(expr=(m.price - 2) * order, sense=pyo.maximize)
    else:
        m.follower.room = pyo.Constraint(expr=2 * order + m.price <= 12)
        m.follower.profit = pyo.Objective(expr=order, sense=pyo.maximize)
        m.profit = pyo.Objective(expr=m.price + 3 * order, sense=pyo.maximize)
    return stackelberg.Bilevel(m, follower=m.follower, decisions=[m.price])


def unguarded(bilevel: stackelberg.Bilevel) -> None:
    with patch.dict(os.environ, STACKELBERG_IN_PROCESS="1"):
        stackelberg.solve(bilevel)


def large(nonzeros: int = 100_000, per_row: int = 20) -> stackelberg.Bilevel:
    rng, m, rows = np.random.default_rng(0), pyo.ConcreteModel(), nonzeros // per_row
    m.capacity, m.follower = pyo.Var(range(100), bounds=(0, 10)), pyo.Block()
    m.follower.y = y = pyo.Var(range(rows), bounds=(0, 10))
    m.follower.rows = pyo.ConstraintList()
    for i in range(rows):
        columns, weights = rng.choice(rows, per_row - 1, replace=False).tolist(), rng.uniform(1, 9, per_row - 1)
        used = sum(w * y[j] for j, w in zip(columns, weights.tolist(), strict=True))
        m.follower.rows.add(used <= m.capacity[i % 100])
    m.follower.value = pyo.Objective(expr=sum(y.values()), sense=pyo.maximize)
    m.cost = pyo.Objective(expr=sum(m.capacity.values()) - 2 * sum(y.values()))
    return stackelberg.Bilevel(m, follower=m.follower)


def to_highs(bilevel: stackelberg.Bilevel) -> None:
    """Everything that a solve does before HiGHS starts on the follower's first reply."""
    problem, _ = compiled(rewritten(bilevel.parts).parts)
    (follower,) = problem.followers
    assert (problem.leader_kind, follower.kind) == ("linear", "linear")
    assert Highs(follower.program).solve(follower.program.upper, Limits(seconds=1e-9)).status == "stopped"


def to_scip(bilevel: stackelberg.Bilevel) -> None:
    """The same for SCIP and the KKT conditions, which have twice the nonzeros."""
    plan = Plan(problem := compiled(rewritten(bilevel.parts).parts)[0])
    draft, objective = relaxation_of(problem, plan.programs, plan.kept_integer).drafted(1.0)
    stated(draft.finished(objective))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    arguments = parser.parse_args()
    print(machine())
    for kind in ("linear", "quadratic", "integer"):
        plain, guarded = (1000 * took for took in seconds(partial(tiny, kind), 100, unguarded, stackelberg.solve))
        print(f"A tiny {kind} solve: {guarded:.1f} ms, and {plain:.1f} ms unguarded, ratio {guarded / plain:.2f}")
    theirs, *ours = seconds(large, 9, lambda b: LinearStandardFormCompiler().write(b.follower), to_highs, to_scip)
    for name, took in zip(("HiGHS", "SCIP"), ours, strict=True):
        print(f"100,000 nonzeros to {name}: {took:.2f} s, Pyomo's compiler {theirs:.2f} s, ratio {took / theirs:.1f}")
    if arguments.folder:
        attack(runpy.run_path(str(arguments.folder / "grid_attack.py")), {"data": "case24_ieee_rts", "k": 2})


def attack(grid: dict[str, Any], case: dict[str, Any]) -> None:
    results = list[stackelberg.Result]()
    ours, theirs = seconds(
        lambda: grid["build"](**case), 7,
        lambda built: results.append(stackelberg.solve(stackelberg.Bilevel(built[0], **built[1]))),
        lambda _: grid["by_enumeration"](**case),
    )  # fmt: skip
    found = {(round(result.leader_objective or 0, 6), result.proven) for result in results}
    print(f"Grid attack, (MW, proven) {found}: {ours:.2f} s, by_enumeration {theirs:.2f} s, ratio {ours / theirs:.1f}")


if __name__ == "__main__":
    main()
