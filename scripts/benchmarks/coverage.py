"""How often the 95% intervals for α and for the gain hold the truth, on simulated histories."""

import sys
import warnings
from argparse import ArgumentParser
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from common import REFERENCE, machine
from threadpoolctl import threadpool_limits

import stackelberg

sys.path.insert(0, str(REFERENCE.parent))
import histories

# Each kind's changes to the simulation, and whether it is calibrated.
KINDS = {
    "12 stores, 78 weeks": ({}, True),
    "Not calibrated": ({}, False),
    "A market": ({"share": 0.5, "products": 4}, True),
    "Independent noise": ({"memory": 0, "price_memory": 0, "week_noise": 0}, True),
    "Long memory": ({"memory": 0.8, "price_memory": 0.9, "weeks": 52}, True),
    "3 stores, 26 weeks": ({"stores": 3, "weeks": 26}, True),
    "One store": ({"stores": 1}, True),
    "Noisier promotions": ({"promotion_noise": 1.5}, True),
    "Ten products near their best prices": ({"products": 10, "markup": (1.4, 1.6)}, True),
}


def examined(kind: str, seed: int) -> list[tuple[str, bool]]:
    threadpool_limits(1)
    warnings.simplefilter("ignore")
    changes, calibrate = KINDS[kind]
    history, truth = histories.simulated(seed, **changes)
    fit = stackelberg.fit(history, controls=["promotion"], demand="market" if "share" in changes else "separate")
    ends = [product.intervals["price_elasticity"] or (-np.inf, np.inf) for product in fit.products]
    found = [("α", low <= true <= high) for (low, high), true in zip(ends, truth.alpha, strict=True)]
    if any(product.usable for product in fit.products):
        comparison = stackelberg.compare(fit.instance(truth.costs, calibrate=calibrate))
        gains, true = (
            comparison.advice["manufacturer_leads"].gains,
            histories.true_gains(comparison, truth, "manufacturer_leads"),
        )
        for name, party, value in zip(
            ("manufacturer's gain", "cash gain of both"),
            ("manufacturer", "channel" + "_cash" * calibrate),
            true,
            strict=True,
        ):
            found.append((name, gains[party].interval[0] <= value <= gains[party].interval[1]))
    return found


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=70_000)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    print(machine())
    with ProcessPoolExecutor(arguments.workers) as pool:
        for kind in KINDS:
            seeds = range(arguments.first_seed, arguments.first_seed + arguments.count)
            rows = [row for found in pool.map(partial(examined, kind), seeds) for row in found]
            shares = {name: np.mean([held for which, held in rows if which == name]) for name in dict(rows)}
            print(f"{kind}: " + ", ".join(f"{name} {share:.1%}" for name, share in shares.items()), flush=True)
