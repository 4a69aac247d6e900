"""Problems of real size, beside a program that was written for each, and with its independent judge.

The folder has cases.json, and modules with `build`, `by_hand` and `judge`.
"""

import argparse
import json
import multiprocessing
import re
import resource
import runpy
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import pyomo.environ as pyo
from common import machine
from large_sizes import enlarged, other_seeds
from pyomo.core.expr import identify_variables

import stackelberg
from stackelberg.solvers.budget import Progress


def timed_solve(problem: stackelberg.Bilevel, seconds: float) -> tuple[stackelberg.Result, list[tuple[float, float]]]:
    """With the best value at each moment."""
    seen = list[tuple[float, float]]()

    def watch(progress: Progress) -> bool:
        if progress.best is not None:
            seen.append((progress.seconds, progress.best))
        return False

    watch.can_wait = True  # type: ignore[attr-defined]
    result = stackelberg.solve(problem, time_limit=seconds, stop=watch)
    return result, seen + [(result.seconds, result.leader_objective or 0.0)] * result.has_answer


def beside_baseline(path: Path, case: dict[str, Any], seconds: float) -> list[object]:
    module, started = runpy.run_path(str(path)), perf_counter()
    # Of its two methods, the quick one is the better.
    theirs, their_seconds = module.get("by_search", module["by_hand"])(**case), perf_counter() - started
    model, roles = module["build"](**case)
    result, seen = timed_solve(stackelberg.Bilevel(model, **roles), seconds)
    sense = next(model.component_data_objects(pyo.Objective, descend_into=False)).sense
    near = next((f"{at:.1f}" for at, value in seen if sense * (value - theirs) <= 0.01 * abs(theirs)), "never")
    ending = f"proven in {result.seconds:.1f} s" if result.proven else f"bound {result.bound}"
    ending += ", reply not proven" * bool(result.evidence and not result.evidence.reply_proven)
    return [result.leader_objective, module["judge"](model, **case), theirs, f"{their_seconds:.1f}", near, ending]


def held(problem: stackelberg.Bilevel, seconds: float) -> float | None:
    return stackelberg.solve(problem, time_limit=seconds, stop=lambda seen: seen.best is not None).leader_objective


def peak_megabytes() -> int:
    """Of the largest process. The solver's may still be alive, and the system counts only those that have ended."""
    peaks = [resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    for child in (pid for tasks in Path("/proc/self/task").glob("*/children") for pid in tasks.read_text().split()):
        peaks += map(int, re.findall(r"VmHWM:\s*(\d+)", Path("/proc", child, "status").read_text()))
    return max(peaks) // 1024


def at_size(path: Path, case: dict[str, Any], seconds: float, is_judged: bool) -> list[object]:
    """Without the judge, doing nothing is valued by a solve with each decision held at its lower bound."""
    module = runpy.run_path(str(path))
    model, roles = module["build"](**case)
    problem = stackelberg.Bilevel(model, **roles)
    nonzeros = sum(len([*identify_variables(row.body)]) for row in model.component_data_objects(pyo.Constraint))
    result = stackelberg.solve(problem, time_limit=seconds)
    peak = peak_megabytes()
    judged = module["judge"](model, **case) if result.has_answer and is_judged else None
    for decision in model.component_data_objects(pyo.Var, descend_into=False):
        decision.value = decision.ub = decision.lb
    nothing = module["judge"](model, **case) if is_judged else held(problem, seconds)
    return [nonzeros, result.leader_objective, judged, nothing, result.bound, peak]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seconds", type=float, default=30.0)
    parser.add_argument("--seed", type=int, help="other cases of the same families, from this seed")
    parser.add_argument("--times", type=float, help="cases this many times as large, without their baselines")
    parser.add_argument("--only", default="", help="a part of the cases' names")
    parser.add_argument("--no-judge", action="store_true", help="with --times, where the judge would take too long")
    given = parser.parse_args()
    headings = "Nonzeros | Answer | Judge | Doing nothing | Bound | Peak MB" if given.times else (
        "Answer | Judge | Baseline | Its seconds | Seconds to within 1% | End"
    )  # fmt: skip
    print(machine(), f"\n| Case | {headings} |\n|---{'|--:' * 6}|")
    with tempfile.TemporaryDirectory() as scratch:
        if given.times:
            cases = enlarged(Path(scratch), given.seed or 0, given.times)
        elif given.seed is None:
            cases = [(c["name"], c["module"], c["case"]) for c in json.loads((given.folder / "cases.json").read_text())]
        else:
            cases = other_seeds(Path(scratch), given.seed)
        for name, module, case in (each for each in cases if given.only in each[0]):
            # A new process for each, so that its peak of memory is its own.
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                work = partial(at_size, is_judged=not given.no_judge) if given.times else beside_baseline
                cells = pool.submit(work, given.folder / f"{module}.py", case, given.seconds).result()
            print("|", name, "|", *(f"{c:.7g} |" if isinstance(c, float) else f"{c} |" for c in cells), flush=True)


if __name__ == "__main__":
    main()
