"""The exact method beside SCIP and MICA, and its growth to 100,000 products. Needs PySCIPOpt."""

import resource
import subprocess
import sys
from collections.abc import Callable
from statistics import median
from time import perf_counter

import numpy as np
import pyscipopt as scip
from common import machine, reference_instance

import stackelberg
from stackelberg.models.games import game_for

FORMS = ("receipts", "logarithms", "demand")


def scip_proof(data: stackelberg.Instance, form: str, limit: float = 60) -> tuple[float, float, float]:
    """Seconds, profit and gap on a single-level form of the manufacturer-led game.

    Every form has the retailer's closed form, the exact relaxation of its budget to an inequality, and
    bounds derived from the data. SCIP is also told that T is at most 100.
    """
    alpha, beta, cost, h = data.price_elasticity, data.advertising_elasticity, data.unit_cost, data.holding_rate / 2
    e = alpha - beta
    w = beta / (e - 1)
    k = data.demand_scale * (alpha / (e - 1)) ** -alpha * w**beta
    cheapest = cost * e / (e - 1)
    most_receipts, most_demand = k * cheapest ** (1 - e), k * cheapest**-e
    highest_mu = max((w @ most_receipts / data.advertising_budget) ** (1 / (1 + beta.min())), 1)

    m = scip.Model()
    m.hideOutput()
    m.setParams({"limits/gap": 1e-6, "limits/time": limit})
    cycle = m.addVar(lb=data.setup_cost.sum() / (most_receipts / e).sum(), ub=100)
    mu = m.addVar(lb=1, ub=highest_mu)
    receipts, demand = [m.addVar(ub=top) for top in most_receipts], [m.addVar(ub=top) for top in most_demand]
    for i, (r, d) in enumerate(zip(receipts, demand, strict=True)):
        if form == "receipts":
            m.addCons(d >= (r * k[i] ** (-1 / e[i])) ** (e[i] / (e[i] - 1)) * mu ** w[i])
        elif form == "demand":
            m.addCons(r <= k[i] ** (1 / e[i]) * d ** (1 - 1 / e[i]) * mu ** (-beta[i] / e[i]))
        else:
            m.addCons((e[i] - 1) * scip.log(d) + np.log(k[i]) >= e[i] * scip.log(r) + beta[i] * scip.log(mu))
    volume, stock, sales, margin, setups = (m.addVar() for _ in range(5))
    m.addCons(volume == scip.quicksum(c * d for c, d in zip(cost, demand, strict=True)))
    m.addCons(stock == scip.quicksum(c * d for c, d in zip(cost / data.production_ratio, demand, strict=True)))
    m.addCons(sales == scip.quicksum(receipts))
    m.addCons(cycle * volume <= data.production_budget)
    m.addCons(scip.quicksum(wi * r for wi, r in zip(w, receipts, strict=True)) <= data.advertising_budget * mu)
    m.addCons(setups >= data.setup_cost.sum() * cycle**-1)
    m.addCons(margin <= sales / (1 + h * cycle) - h * cycle * stock)
    m.setObjective(margin - volume - setups, "maximize")
    started = perf_counter()
    m.optimize()
    return perf_counter() - started, m.getPrimalbound(), m.getGap()


def timed(solve: Callable[[], stackelberg.Result], repeats: int) -> tuple[float, stackelberg.Result]:
    results = [solve() for _ in range(repeats)]
    return median(result.seconds for result in results), results[0]


def exactly(data: stackelberg.Instance, leader: str, repeats: int) -> tuple[float, stackelberg.Result]:
    return timed(lambda: stackelberg.solve(game_for(data, leader), "exact"), repeats)


print(machine())
command = [sys.executable, "-m", "stackelberg"]
for leader in ("manufacturer", "retailer"):
    with subprocess.Popen([*command, "generate", "--products", "100000"], stdout=subprocess.PIPE) as generator:
        started = perf_counter()
        solver = [*command, "solve", "/dev/stdin", "--leader", leader, "--json"]
        subprocess.run(solver, stdin=generator.stdout, capture_output=True, check=True)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(f"generate | solve --json, 100,000 products, {leader} leads: {perf_counter() - started:.1f} s, {peak:.0f} MB")
    (small, _), (large, result) = (exactly(stackelberg.generate(n), leader, 5) for n in (10_000, 100_000))
    print(f"  solve alone: {small:.2f} s for 10,000, {large:.2f} s for 100,000, {result.status}, {large / small:.1f}×")

data = reference_instance("n3-both")
ours, result = exactly(data, "manufacturer", 21)
print(f"n3-both: exact {1000 * ours:.0f} ms, profit {result.leader_objective:.5f}, gap {result.gap:.0e}")
for form in FORMS:
    seconds, profit, gap = scip_proof(data, form)
    print(
        f"  SCIP, {form} form: {seconds:.2f} s, profit {profit:.5f}, gap {gap:.0e}, ratio {seconds / ours:.0f}",
        flush=True,
    )

data = reference_instance("n10-both")
for leader in ("manufacturer", "retailer"):
    ours, _ = exactly(data, leader, 21)
    mica = stackelberg.solve(game_for(data, leader), "mica").seconds
    print(f"n10-both, {leader} leads: exact {1000 * ours:.0f} ms, MICA {mica:.1f} s, ratio {mica / ours:.0f}")
