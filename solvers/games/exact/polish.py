"""A local search for a better plan, where multipliers do not settle the prices. Each plan is checked by itself."""

import warnings
from collections.abc import Callable

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.solvers.backends.scalar import minimize

# SLSQP's steps cost the cube of the number of variables.
MOST_VARIABLES = 250
_NUDGE = 1e-6
_STEPS = 60

# From rows of variables to rows of the profit, as a share of its scale, and what each constraint has to spare.
Trial = Callable[[Array], Array]


def polished(trial: Trial, start: Array, lowest: Array, highest: Array, equality: bool) -> Array:
    """With `equality`, the first constraint must have nothing to spare."""
    nudges = _NUDGE * np.eye(len(start))
    seen: dict[bytes, Array] = {}

    def values(x: Array) -> Array:
        if (key := x.tobytes()) not in seen:
            seen[key] = np.nan_to_num(trial(x[None])[0], nan=-1e6).clip(-1e6, 1e6)
        return seen[key]

    def slopes(x: Array) -> Array:
        if (key := x.tobytes() + b"'") not in seen:
            above, below = np.split(trial(x + np.vstack([nudges, -nudges])), 2)
            seen[key] = np.nan_to_num((above - below).T / (2 * _NUDGE)).clip(-1e9, 1e9)
        return seen[key]

    kinds = {"eq": slice(1, 2), "ineq": slice(2, None)} if equality else {"ineq": slice(1, None)}
    constraints = [
        {"type": kind, "fun": lambda x, rows=rows: values(x)[rows], "jac": lambda x, rows=rows: slopes(x)[rows]}
        for kind, rows in kinds.items()
    ]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        found = minimize(
            lambda x: -values(x)[0], start.clip(lowest, highest), jac=lambda x: -slopes(x)[0], method="SLSQP",
            bounds=np.transpose([lowest, highest]), constraints=constraints, options={"ftol": 1e-13, "maxiter": _STEPS},
        )  # fmt: skip
    return found.x.clip(lowest, highest)
