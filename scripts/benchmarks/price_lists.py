"""A manufacturer with a wholesale price for each product, and competing retailers, against the closed form."""

import sys

from common import REFERENCE, machine

import stackelberg

sys.path.insert(0, str(REFERENCE.parent))
from retailers import shops

SEEDS = (101, 102, 103)

print(machine(), "| Retailers | Products | One list | Proven | Largest error | Seconds |", "|---" * 6 + "|", sep="\n")
stackelberg.solve(shops(0, 2, 2)[0], "exact")
for shape in [(1, 30, False), (4, 4, False), (10, 5, False), (3, 4, True), (4, 8, True)]:
    results, errors = [], []
    for problem, profit in (shops(seed, *shape) for seed in SEEDS):
        results.append(result := stackelberg.solve(problem, "exact", time_limit=30))
        errors.append(abs((result.leader_objective or 0) / profit - 1))
    proven, seconds = sum(result.proven for result in results), ", ".join(f"{r.seconds:.1f}" for r in results)
    cells = [*map(str, shape), f"{proven} of {len(SEEDS)}", f"{max(errors):.0e}", seconds]
    print(f"| {' | '.join(cells)} |", flush=True)
