"""The tests' random shelves, by the thousand: is each proven, and does an independent search beat any bound?"""

import sys
from argparse import ArgumentParser
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from time import perf_counter

import numpy as np
from common import REFERENCE, machine
from threadpoolctl import threadpool_limits

import stackelberg

sys.path.insert(0, str(REFERENCE.parent))
import shelves


def examined(seed: int) -> list[tuple[str, list[str], float]]:
    """For each scenario: what was found, and the seconds that the proof took."""
    data, found = shelves.random_shelf(seed), []
    threadpool_limits(1)
    for key in shelves.KEYS:
        started = perf_counter()
        try:
            result, profit = shelves.solved(data, key, time_limit=60)
        except stackelberg.StackelbergError:
            found.append((key, ["refused"], 0.0))
            continue
        seconds, best = (
            perf_counter() - started,
            shelves.best_found(data, key, result.products, np.random.default_rng(seed)),
        )
        impossible = result.status == "no_solution" and result.warnings[0].startswith("No plan can meet")
        facts = ["impossible limits" if impossible else result.status]
        facts += ["BOUND BEATEN"] * bool(best > (-np.inf if impossible else (result.bound or 0) * (1 + 1e-9)))
        facts += ["the search came within 1e-6"] * bool(profit and best > profit * (1 - 1e-6))
        if profit and key != "integrated":
            facts.append("Ipopt agrees" if shelves.ipopt_agrees(data, key, result.products) else "IPOPT DISAGREES")
        if facts[0] in ("feasible", "no_solution") or any(map(str.isupper, facts)):
            print(f"seed {seed}, {key}: {', '.join(facts)}, gap {result.gap}, {data!r}", flush=True)
        found.append((key, facts, seconds))
    return found


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=200_000)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    print(machine())
    with ProcessPoolExecutor(arguments.workers) as pool:
        seeds = range(arguments.first_seed, arguments.first_seed + arguments.count)
        rows = [row for found in pool.map(examined, seeds) for row in found]
    for key in shelves.KEYS:
        facts = Counter(fact for scenario, found, _ in rows if scenario == key for fact in found)
        seconds = np.percentile([taken for scenario, _, taken in rows if scenario == key], [50, 99, 100])
        print(f"{key}: {dict(facts)}; seconds: median {seconds[0]:.3f}, 99% {seconds[1]:.2f}, most {seconds[2]:.1f}")
