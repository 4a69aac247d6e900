"""Solve model files under `auto`. Each has the optimum `BEST`, and `build()` for the model and its followers."""

import runpy
from argparse import ArgumentParser

from common import machine

import stackelberg

if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+")
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print(machine())
    for path in arguments.files:
        module = runpy.run_path(path)
        problem = stackelberg.Bilevel(*module["build"]())
        result = stackelberg.solve(problem, seed=arguments.seed, time_limit=arguments.seconds)
        print(
            f"{path}: {result.leader_objective}, known {module['BEST']}, bound {result.bound}, proven {result.proven}, "
            f"{result.seconds:.1f} s",
            flush=True,
        )
