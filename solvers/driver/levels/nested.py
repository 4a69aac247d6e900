"""Search the leader's decisions, and answer each by solving the whole game below it. This proves nothing."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.solvers.backends.scalar import minimize
from stackelberg.solvers.problem.lattice import every_decision
from stackelberg.solvers.search.presets import general_preset
from stackelberg.solvers.search.space import space_for

from .subgames import Subgames

_MOST_LISTED, _SAMPLES, _STEPS_A_DECISION, _SHARE = 500, 8, 60, 0.05


def search(game: Subgames, starts: Sequence[Array], show: Callable[[Array], None]) -> None:
    """It shows each better outcome that meets every constraint."""
    problem, places = game.problem, game.places([0])
    space, known = space_for(problem, general_preset(1)), dict[bytes, float]()
    is_decided = np.isin(np.arange(space.size), places)

    def cost(x: Array) -> float:
        if (key := (x := space.confine(x)).tobytes()) not in known:
            game.budget.check()
            game.load(np.append(x, game.point[len(x) :]))
            is_feasible = game.reply(1, _SHARE).has_answer and not game.audit().fault
            decision, reply = np.split(game.point, [len(x)])
            value = problem.leader.measure_one(decision, reply)[0] if is_feasible else math.inf
            if value < min(known.values(), default=math.inf):
                show(game.point)
            known[key] = value
        return known[key]

    if (listed := every_decision(problem, _MOST_LISTED)) is not None:
        for x in listed:
            cost(x)
        return
    samples = space.sample(_SAMPLES + 2 * space.size, np.random.default_rng(game.options.seed))
    best, before = space.confine(min([*starts, problem.leader_start, 0 * space.lower, *samples], key=cost)), math.inf
    while cost(best) < before - 1e-6 * abs(cost(best)):
        before, steps = cost(best), np.eye(space.size)[space.integer]
        best = min([best, *(space.stepped(best, step) for step in (*steps, *-steps))], key=cost)
        if (moves := is_decided & ~space.integer).any():
            best = _descended(cost, best, moves, np.minimum(space.spans, np.abs(best) + 1), (space.lower, space.upper))


def _descended(cost: Callable[[Array], float], x: Array, moves: np.ndarray, spans: Array, bounds: tuple) -> Array:
    """By the method of Nelder and Mead."""
    axes = np.diag(spans * np.where(x + spans / 4 > bounds[1], -1, 1) / 4)[moves]
    simplex = np.vstack([np.zeros(len(axes)), np.eye(len(axes))])
    options = {"initial_simplex": simplex, "maxfev": _STEPS_A_DECISION * len(axes), "xatol": 1e-4, "fatol": math.inf}
    found = minimize(
        lambda shares: min(cost(x + shares @ axes), 1e300), simplex[0], method="Nelder-Mead", options=options
    )
    return np.asarray(x + found.x @ axes).clip(*bounds)
