"""Textbook games in every order of moves and at other parameters, sweeps of them, and the defence of a power grid.

The games need the folder that holds them, and the defence the one that holds grid_attack.py and its data.
"""

import argparse
import random
import runpy
import statistics
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import pyomo.environ as pyo
from common import machine
from engine import seconds, tiny

import stackelberg

_SWEPT, _SPREAD = 50, 0.15


def games(folder: Path, only: str) -> Iterator[tuple[str, dict[str, Any], str]]:
    for path in sorted(path for path in folder.glob("*.py") if only in path.stem):
        game = runpy.run_path(str(path))
        yield from ((f"{path.stem}, {order}", game, order) for order in game.get("ORDERS", ()))


def built(game: dict[str, Any], order: str, **parameters: float) -> stackelberg.Multilevel:
    m = game["build"](**parameters)
    levels = [[level] if isinstance(level, str) else level for level in game["ORDERS"][order]]
    return stackelberg.Multilevel(m, levels=[[*map(m.find_component, level)] for level in levels])


def answers(folder: Path, only: str, draws: int, seed: int) -> None:
    (unit,), rng, two_levels = seconds(lambda: tiny("quadratic"), 20, stackelberg.solve), random.Random(seed), []
    print("| Game | Right | Proven | Largest error | Median |", "|---" + "|--:" * 4 + "|", sep="\n")
    for name, game, order in games(folder, only):
        results, errors = [], []
        for draw in range(1 + draws):
            floats = {key: value for key, value in game["DEFAULTS"].items() if isinstance(value, float) and draw}
            moved = {key: value * rng.uniform(1 - _SPREAD, 1 + _SPREAD) for key, value in floats.items()}
            results.append(found := stackelberg.solve(built(game, order, **moved), time_limit=10))
            truth = game["truth"](order, **moved).items()
            errors.append(max(abs(found.objectives.get(player, np.inf) / value - 1) for player, value in truth))
        right, proven = sum(error <= 1e-4 for error in errors), sum(result.proven for result in results)
        median = statistics.median(result.seconds for result in results)
        print(f"| {name} | {right} of {len(results)} | {proven} | {max(errors):.0e} | {median:.2f} s |", flush=True)
        two_levels += results * (len(game["ORDERS"][order]) == 2)
    if two_levels:
        share, median = np.mean([r.proven for r in two_levels]), statistics.median(r.seconds for r in two_levels)
        print(f"Of two levels, {share:.0%} are proven, in {median / unit:.1f} times a tiny solve's {unit:.3f} s.")


def sweeps(folder: Path, only: str) -> None:
    """Of the first parameter, against a fresh model and solve for each value."""
    print("| Game | Separate solves | Sweep | Share |", "|---" + "|--:" * 3 + "|", sep="\n")
    for name, game, order in games(folder, only):
        key, value = next(iter(game["DEFAULTS"].items()))
        values = (value * np.linspace(1 - _SPREAD, 1 + _SPREAD, _SWEPT)).tolist()
        if stackelberg.solve(built(game, order)).seconds > 1:
            continue
        started = perf_counter()
        apart = [stackelberg.solve(built(game, order, **{key: value})) for value in values]
        between = perf_counter()
        swept = stackelberg.sweep(built(game, order), key, values)
        alone, together = between - started, perf_counter() - between
        for one, other in zip(apart, swept, strict=True):
            assert one.proven == other.proven
            assert np.allclose([*one.objectives.values()], [*other.objectives.values()], 1e-4, 0)
        print(f"| {name} | {alone:.1f} s | {together:.1f} s | {together / alone:.2f} |", flush=True)


def defence(folder: Path) -> None:
    grid, data = runpy.run_path(str(folder / "grid_attack.py")), "case24_ieee_rts"
    started = perf_counter()
    best, by_hand = grid["defended"](data, 3, 3), perf_counter() - started
    attack, m = grid["build"](data, 3)[0], pyo.ConcreteModel()
    operator, lines = attack.operator, attack.cut.index_set()
    attack.del_component(operator)
    m.defender, m.attacker, m.operator = pyo.Block(), attack, operator
    m.defender.guard = guard = pyo.Var(lines, within=pyo.Binary)
    m.defender.budget, m.defender.lost = (
        pyo.Constraint(expr=sum(guard.values()) <= 3),
        pyo.Objective(expr=operator.lost.expr),
    )
    attack.exposed = pyo.Constraint(lines, rule=lambda _, n: attack.cut[n] <= 1 - guard[n])
    found = stackelberg.solve(stackelberg.Multilevel(m, levels=[m.defender, attack, operator]), time_limit=120)
    print(f"Enumeration sheds {best:g} MW, in {by_hand:.1f} s.")
    print(f"The engine sheds {found.leader_objective:g} MW, in {found.seconds:.1f} s. Proven: {found.proven}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["answers", "sweeps", "defence"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="", help="a part of the files' names")
    parser.add_argument("--draws", type=int, default=5, help="of other parameters, for each order")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    print(machine())
    if given.part == "answers":
        answers(given.folder, given.only, given.draws, given.seed)
    elif given.part == "sweeps":
        sweeps(given.folder, given.only)
    else:
        defence(given.folder)


if __name__ == "__main__":
    main()
