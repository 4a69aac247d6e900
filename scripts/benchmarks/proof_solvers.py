"""The same proofs under several solvers, and each single-level file in plain SCIP and Gurobi.

A model's file has the optimum `BEST`, and `build()` for the model and its followers. A variable `price` beside a
follower's constraint `balance` is taken as its dual.
"""

import argparse
import runpy
import tempfile
from pathlib import Path
from time import perf_counter

import gurobipy
import pyscipopt
from common import machine

import stackelberg
from stackelberg.solvers.single_level.files import write_model

SOLVERS = ("scip", "highs", "gurobi")


def loaded(path: Path) -> tuple[stackelberg.Bilevel, float]:
    module = runpy.run_path(str(path))
    model, follower = module["build"]()
    has_dual = hasattr(model, "price") and hasattr(follower, "balance") and not model.price.is_indexed()
    duals = [(model.price, follower.balance)] if has_dual else []
    return stackelberg.Bilevel(model, follower, duals=duals), module["BEST"]


def verdict(value: float | None, best: float, is_proven: bool, seconds: float) -> str:
    if value is None:
        return "no point"
    if abs(value - best) > 1e-4 * max(abs(best), 1):
        return f"WRONG, {value:.7g}" if is_proven else f"{abs(value / best - 1):.2%} short"
    return f"{seconds:.1f} s" if is_proven else "best, unproven"


def proof(path: Path, solver: str, seconds: float) -> str:
    problem, best = loaded(path)
    try:
        result = stackelberg.solve(problem, "exact", proof_solver=solver, time_limit=seconds)
    except stackelberg.StackelbergError:
        return "refused"
    return verdict(result.leader_objective, best, result.proven, result.seconds)


def plain_solves(path: Path, seconds: float) -> list[str]:
    problem, best = loaded(path)
    with tempfile.TemporaryDirectory() as folder, gurobipy.Env(params={"OutputFlag": 0, "TimeLimit": seconds}) as env:
        try:
            write_model(stackelberg.single_level(problem), file := Path(folder) / "single.lp")
        except stackelberg.StackelbergError:
            return ["refused"] * 2
        (scip := pyscipopt.Model()).hideOutput()
        scip.readProblem(str(file))
        scip.setParam("limits/time", seconds)
        started = perf_counter()
        scip.optimize()
        found = [verdict(scip.getPrimalbound(), best, scip.getStatus() == "optimal", perf_counter() - started)]
        try:
            (gurobi := gurobipy.read(str(file), env)).optimize()
        except gurobipy.GurobiError:
            return [*found, "too large for the licence"]
        value = gurobi.ObjVal if gurobi.SolCount else None
        return [*found, verdict(value, best, gurobi.Status == gurobipy.GRB.OPTIMAL, gurobi.Runtime)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--seconds", type=float, default=20.0)
    given = parser.parse_args()
    print(machine(), f"\n| Model | {' | '.join(SOLVERS)} | File in SCIP | File in Gurobi |\n|---{'|--:' * 5}|")
    for path in given.files:
        cells = [*(proof(path, solver, given.seconds) for solver in SOLVERS), *plain_solves(path, given.seconds)]
        print("|", " | ".join([path.stem, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
