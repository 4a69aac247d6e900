"""How far a search method ends below the reference answers, over several seeds."""

import argparse
from statistics import median

from common import machine, reference_games

import stackelberg

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--method", default="mica")
parser.add_argument("--seeds", type=int, default=5)
parser.add_argument("--only", default="", help="run only the games whose label contains this")
arguments = parser.parse_args()

print(machine())
print("| Game | Median gap | Worst gap | Evaluations | Seconds | Fell back to Ipopt |\n|---|---|---|---|---|---|")
for label, game, reference in reference_games(most_products=10):
    if arguments.only in label:
        results = [stackelberg.solve(game, arguments.method, seed=seed) for seed in range(arguments.seeds)]
        if reference is None:
            gaps = " | ".join([", ".join({result.status for result in results})] * 2)
        else:
            shortfalls = [1 - (result.leader_objective or 0) / reference for result in results]
            gaps = f"{median(shortfalls):.1e} | {max(shortfalls):.1e}"
        fallen = max(1 - result.replies["newton"] / result.evaluations for result in results)
        evaluations, seconds = median(r.evaluations for r in results), median(r.seconds for r in results)
        print(f"| {label} | {gaps} | {evaluations:,.0f} | {seconds:.1f} | {fallen:.3%} |", flush=True)
