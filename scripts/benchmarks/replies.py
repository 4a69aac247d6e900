"""The cost of one evaluation in a manufacturer- or retailer-led MICA run, by each route to a reply.

A run's time includes building the model and the final check. Newton runs to the end at 1 and 10 products,
and to 300,000 evaluations at 100. Ipopt in process stops at 5,000 (1,000 at 100 products) unless --whole is
given. The Pyomo loop and the closed form answer a random first population.
"""

import argparse
import resource
from contextlib import suppress
from time import perf_counter
from typing import Any

import numpy as np
import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401
from common import machine, reference_instance

import stackelberg
from stackelberg.models.games import Game, game_for
from stackelberg.solvers.layout import space_for
from stackelberg.solvers.search.presets import general_preset
from stackelberg.solvers.symbolic.problem import Problem

ITERATIONS = 20


def whole_run(name: str, leader: str, **options: Any) -> tuple[float, stackelberg.GameResult]:
    result = stackelberg.solve(game_for(reference_instance(name), leader), "mica", seed=1, **options)
    return result.seconds / result.evaluations, result


def candidates(game: Game, count: int) -> np.ndarray:
    space = space_for(Problem(game.parts), general_preset(1))
    return space.sample(count, np.random.default_rng(1))


def plain_pyomo_loop(name: str, leader: str, count: int = 100) -> float:
    """What a user would write: set the Params, call the executable, read the leader's profit."""
    game = game_for(reference_instance(name), leader)
    solver, points = pyo.SolverFactory("pounce"), candidates(game, count)
    started = perf_counter()
    for point in points:
        for decision, value in zip(game.parts.decisions, point, strict=True):
            decision.component.set_value(value)
        with suppress(ValueError):
            solver.solve(game.follower)
        pyo.value(game.model.profit)
    return (perf_counter() - started) / count


def closed_form(name: str, leader: str, count: int = 500, repeats: int = 20) -> float:
    """The reply alone, for a population at once: no general method can do better."""
    data = reference_instance(name)
    points = candidates(game_for(data, leader), count)
    k, alpha, beta = data.demand_scale, data.price_elasticity, data.advertising_elasticity
    e = alpha - beta
    started = perf_counter()
    for _ in range(repeats):
        if leader == "manufacturer":
            cost = points[:, :-1] * (1 + data.holding_rate * points[:, -1:] / 2)
            spend = k * (alpha * cost / (e - 1)) ** -alpha * (beta * cost / (e - 1)) ** (1 + beta)
            log_mu = np.zeros((count, 1))
            for _ in range(4):
                shares = spend * np.exp(-(1 + beta) * log_mu)
                total = shares.sum(axis=1)
                log_mu[:, 0] += np.maximum(np.log(total / data.advertising_budget), 0) * total / (shares @ (1 + beta))
        else:
            price, advertising = np.hsplit(points, 2)
            volume = data.unit_cost * k * price**-alpha * advertising**beta
            economic = np.sqrt(2 * data.setup_cost.sum() / (data.holding_rate * volume @ (1 / data.production_ratio)))
            np.minimum(economic, data.production_budget / volume.sum(axis=1))
    return (perf_counter() - started) / count / repeats


def steady_cost(name: str, leader: str) -> float:
    """Seconds an evaluation over MICA's first iterations, without compiling and the final check."""
    marks = []

    def timed_mica(space: Any, score: Any, rng: np.random.Generator) -> None:
        def marked(candidates: np.ndarray) -> Any:
            scored = score(candidates)
            marks.append((perf_counter(), len(candidates)))
            return scored

        stackelberg.MICA(iterations=ITERATIONS)(space, marked, rng)

    stackelberg.solve(game_for(reference_instance(name), leader), timed_mica, replies="newton", seed=1)
    return (marks[-1][0] - marks[0][0]) / sum(count for _, count in marks[1:])


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--whole", action="store_true", help="run Ipopt in process to the end too: about 20 minutes")
arguments = parser.parse_args()

print(machine())
whole_run("n1-both", "manufacturer", max_evaluations=100)  # Imports are not part of any figure.
whole_run("n10-both", "retailer")
whole_run("n10-both", "manufacturer")
print(f"Peak memory after two ten-product runs: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
print("| Leader | Products | Pyomo loop | nlp | newton | Closed form | Loop ÷ newton | nlp ÷ newton | Fell back |")
print("|---" * 9 + "|")
for leader in ("manufacturer", "retailer"):
    for products in (1, 10, 100):
        name = f"n{products}-both"
        loop = plain_pyomo_loop(name, leader)
        most = 1000 if products == 100 else None if arguments.whole else 5000
        nlp, _ = whole_run(name, leader, replies="nlp", max_evaluations=most)
        newton, result = whole_run(name, leader, replies="newton", max_evaluations=300_000 if products == 100 else None)
        times = " | ".join(f"{1e6 * t:,.1f} µs" for t in (loop, nlp, newton, closed_form(name, leader)))
        fallen = 1 - result.replies["newton"] / result.evaluations
        print(
            f"| {leader} | {products} | {times} | {loop / newton:,.0f} | {nlp / newton:,.0f} | {fallen:.4%} |",
            flush=True,
        )
for leader in ("manufacturer", "retailer"):
    small, large = (steady_cost(f"n{products}-both", leader) for products in (10, 100))
    print(f"The {leader} leads, {ITERATIONS} iterations: 100 products cost {large / small:.1f} times as much as 10")
