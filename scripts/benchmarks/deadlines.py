"""Solve large problems under short time limits, and say how late each returns and whether it has a point.

The first folder has modules with `build` and their cases.json, and the second MPS and AUX files.
"""

import argparse
import json
import runpy
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from time import perf_counter

from common import machine

import stackelberg


def built(path: Path, case: dict) -> stackelberg.Bilevel:
    model, roles = runpy.run_path(str(path))["build"](**case)
    return stackelberg.Bilevel(model, **roles) if isinstance(roles, dict) else stackelberg.Bilevel(model, roles)


def problems(large: Path, library: Path) -> Iterator[tuple[str, Callable[[], stackelberg.Bilevel]]]:
    for case in json.loads((large / "cases.json").read_text()):
        yield case["name"], partial(built, large / f"{case['module']}.py", case["case"])
    for path in sorted(library.glob("*.py")):
        yield path.stem, partial(built, path, {})
    for path in sorted(library.glob("*.mps*")):
        yield path.name.partition(".mps")[0], partial(stackelberg.load_bilevel, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("large", type=Path)
    parser.add_argument("library", type=Path)
    parser.add_argument("--seconds", type=float, default=2.0)
    arguments, late, answered, overruns = parser.parse_args(), 0, 0, list[float]()
    print(machine(), "\n| Problem | Seconds | Objective | Bound | Proven | Warnings |\n|---|--:|--:|--:|---|---|")
    for name, build in problems(arguments.large, arguments.library):
        problem, started = build(), perf_counter()
        result = stackelberg.solve(problem, time_limit=arguments.seconds)
        overruns.append((took := perf_counter() - started) - arguments.seconds)
        late, answered = late + (overruns[-1] > max(arguments.seconds / 10, 1)), answered + result.has_answer
        cells = name, f"{took:.2f}", result.leader_objective, result.bound, result.proven
        print("|", " | ".join([*map(str, cells), "; ".join(text[:40] for text in result.warnings)]), "|", flush=True)
    print(f"Of {len(overruns)}, {late} are late and {answered} have a point.")
    print(f"The largest overrun is {max(overruns):.2f} s.")


if __name__ == "__main__":
    main()
