"""Solve every MPS file in a folder under `exact`, and confirm each reply with a model of its own in HiGHS.

An answers.json in the folder may give each instance's known `value`, whether that is `proven`, and `mibs_seconds`.
"""

import json
import re
import tempfile
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import pyomo.environ as pyo
from common import machine
from pyomo.core.expr import replace_expressions

import stackelberg
from stackelberg.models.mps.files import is_mps, stem_of


def shuffled(problem: stackelberg.Bilevel, seed: int) -> stackelberg.Bilevel:
    """The same problem with other names, and its rows and columns in another order."""
    rng, m, twins = np.random.default_rng(seed), pyo.ConcreteModel(), {}
    m.f = pyo.Block()
    pairs = [(problem.model, problem.model.x, m), (problem.follower, problem.follower.y, m.f)]
    for _, variables, new in pairs:
        new.v = pyo.Var(range(len(variables)))
        for old, place in zip(variables.values(), rng.permutation(len(variables)).tolist(), strict=True):
            new.v[place].domain, new.v[place].bounds, twins[id(old)] = old.domain, old.bounds, new.v[place]
    for old, _, new in pairs:
        new.goal = pyo.Objective(expr=replace_expressions(old.objective.expr, twins), sense=old.objective.sense)
        new.rows, rows = pyo.ConstraintList(), list(old.rows.values())
        for i in rng.permutation(len(rows)):
            new.rows.add(replace_expressions(rows[i].expr, twins))
    return stackelberg.Bilevel(m, m.f, decisions=[m.v])


def reply_is_best(problem: stackelberg.Bilevel) -> bool:
    """With the answer loaded in the model."""
    rows = problem.model.component_data_objects(pyo.Constraint)
    feasible, claimed = all(row.slack() > -1e-6 for row in rows), pyo.value(problem.follower.objective)
    problem.model.x.fix()
    pyo.SolverFactory("appsi_highs").solve(problem.follower, options={"mip_rel_gap": 1e-9})
    return bool(feasible and np.isclose(pyo.value(problem.follower.objective), claimed, rtol=1e-6, atol=1e-6))


def faults(problem: stackelberg.Bilevel, result: stackelberg.Result, known: dict[str, Any]) -> list[str]:
    found = ["FALSE REPLY"] * (result.has_answer and not reply_is_best(problem))
    if (value := known.get("value")) is not None:
        slack = 1e-6 * max(abs(value), 1)
        found += ["FALSE BOUND"] * (result.bound is not None and result.bound > value + slack)
        if result.leader_objective is not None and result.leader_objective < value - slack:
            found.append("BEATS A PROOF" if known.get("proven") else "beats the known value")
    return found


def run(path: Path, known: dict[str, Any], arguments: Namespace) -> stackelberg.Result:
    """Its seconds include reading the file."""
    with tempfile.TemporaryDirectory() as folder:
        source = path if arguments.shuffle is None else Path(folder, "shuffled.mps")
        if arguments.shuffle is not None:
            stackelberg.save(shuffled(stackelberg.load_bilevel(path), arguments.shuffle), source)
        started, problem = perf_counter(), stackelberg.load_bilevel(source)
    result = stackelberg.solve(problem, "exact", time_limit=arguments.seconds)
    result = replace(result, seconds=perf_counter() - started)
    value, gap = (
        f"{n:.8g}" if n is not None else "none" for n in (result.leader_objective, result.gap and round(result.gap, 4))
    )
    cells = [stem_of(path), value, "yes" if result.proven else "no", gap, f"{result.seconds:.2f}"]
    print(
        "|",
        " | ".join([*cells, str(known.get("mibs_seconds") or ""), ", ".join(faults(problem, result, known))]),
        "|",
        flush=True,
    )
    return result


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--shuffle", type=int, metavar="SEED", help="rename and reorder the rows and columns first")
    parser.add_argument("--only", default="", metavar="PATTERN", help="a regular expression for the names")
    arguments = parser.parse_args()
    listed = arguments.folder / "answers.json"
    answers = json.loads(listed.read_text()) if listed.exists() else {}
    paths = [
        path for path in sorted(arguments.folder.iterdir()) if is_mps(path) and re.search(arguments.only, path.name)
    ]
    print(machine(), "| Instance | Value | Proven | Gap | Seconds | MibS | Remarks |", "|---" * 7 + "|", sep="\n")
    results = {stem_of(path): run(path, answers.get(stem_of(path), {}), arguments) for path in paths}
    print(f"Proven: {sum(result.proven for result in results.values())} of {len(results)}")
    both = [(r.seconds, answers.get(name, {}).get("mibs_seconds")) for name, r in results.items() if r.proven]
    if both := [pair for pair in both if pair[1]]:
        ours, theirs = np.sum(both, axis=0)
        print(f"On the {len(both)} that MibS proves too: {ours:.1f} s, against its {theirs:.1f} s")
