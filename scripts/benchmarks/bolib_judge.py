"""BOLIB's scoring rule, with SciPy and sampling only, and the hand-made KKT approach to compare with."""

import warnings
from collections.abc import Sequence
from functools import cache
from types import CodeType
from typing import Any

import casadi as ca
import numpy as np
from scipy.optimize import minimize

Entry = dict[str, Any]
_FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "tan", "floor")


@cache
def _compiled(text: str) -> CodeType:
    code = compile(text, "formula", "eval")
    known = {*_FUNCTIONS, "abs", "pi"}
    if unknown := [name for name in code.co_names if name not in known and not name[1:].isdigit()]:
        raise ValueError(f"The formula {text!r} uses {unknown}, which BOLIB does not define.")
    return code


def evaluate(text: str, x: Sequence[Any], y: Sequence[Any], library: Any = np) -> Any:
    names = {name: getattr(library, name) for name in _FUNCTIONS} | {
        "pi": np.pi,
        "abs": ca.fabs if library is ca else abs,
    }
    names |= {f"{letter}{i + 1}": v for letter, values in (("x", x), ("y", y)) for i, v in enumerate(values)}
    return eval(_compiled(text), {"__builtins__": {}}, names)


def violation(entry: Entry, keys: str, x: Any, y: Any) -> Any:
    below, equal = keys
    misses = [evaluate(t, x, y) for t in entry[below]] + [abs(evaluate(t, x, y)) for t in entry[equal]]
    return np.max(np.broadcast_arrays(0 * y[0], *misses), axis=0)


def best_reply_value(entry: Entry, x: np.ndarray, y: np.ndarray) -> float:
    """The lowest f at a feasible reply, from 40,000 samples and 30 runs of SLSQP."""
    rng = np.random.default_rng(0)
    samples = y * rng.integers(2, size=(40_000, 1)) + 10 ** rng.uniform(-2, 2.5, (40_000, 1)) * rng.normal(
        size=(40_000, len(y))
    )
    values = np.nan_to_num(evaluate(entry["f"], x, samples.T) + np.zeros(len(samples)), nan=np.inf)
    misses = np.nan_to_num(violation(entry, "gh", x, samples.T), nan=np.inf)
    lowest = values[misses <= 0].min(initial=np.inf)
    rows = [
        {"type": kind, "fun": lambda v, t=t: -evaluate(t, x, v)}
        for kind, key in (("ineq", "g"), ("eq", "h"))
        for t in entry[key]
    ]
    for start in [y, *samples[np.lexsort((values, misses))[:400:40]], *samples[:19]]:
        found = minimize(lambda v: evaluate(entry["f"], x, v), start, method="SLSQP", constraints=rows, tol=1e-10)
        if violation(entry, "gh", x, found.x) <= 1e-9 and np.isfinite(found.fun):
            lowest = min(lowest, found.fun)
    return float(lowest)


@np.errstate(all="ignore")
def verdict(entry: Entry, x: np.ndarray, y: np.ndarray) -> str:
    """One of "solved", "worse" (an equilibrium, but not near the best known) and "false"."""
    with warnings.catch_warnings(action="ignore"):
        value = evaluate(entry["f"], x, y)
        feasible = violation(entry, "GH", x, y) <= 1e-4 and violation(entry, "gh", x, y) <= 1e-4
        if not (feasible and value - best_reply_value(entry, x, y) <= 1e-3 * max(1, abs(value))):
            return "false"
    return "solved" if evaluate(entry["F"], x, y) <= entry["best_F"] + 0.01 * max(1, abs(entry["best_F"])) else "worse"


def hand_made_kkt(entry: Entry) -> tuple[str, str]:
    """The verdicts from one start, taken on trust, and from ten with a check of the follower."""
    x, y = ca.SX.sym("x", entry["nx"]), ca.SX.sym("y", entry["ny"])

    def column(*texts: str) -> ca.SX:
        return ca.vertcat(ca.SX(0, 1), *(evaluate(t, ca.vertsplit(x), ca.vertsplit(y), ca) for t in texts))

    g, h = column(*entry["g"]), column(*entry["h"])
    prices, free, relaxation = ca.SX.sym("l", g.numel()), ca.SX.sym("m", h.numel()), ca.SX.sym("t")
    below = ca.vertcat(column(*entry["G"]), g, -prices, -prices * g - relaxation)
    equal = ca.vertcat(column(*entry["H"]), h, ca.gradient(column(entry["f"]) + ca.dot(prices, g) + ca.dot(free, h), y))
    unknowns = ca.vertcat(x, y, prices, free)
    nlp = {"x": unknowns, "p": relaxation, "f": column(entry["F"]), "g": ca.densify(ca.vertcat(below, equal))}
    quiet = {
        "print_time": False,
        "show_eval_warnings": False,
        "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 300},
    }
    solver = ca.nlpsol("kkt", "ipopt", nlp, quiet)
    floor = [-np.inf] * below.numel() + [0] * equal.numel()

    rng, verdicts = np.random.default_rng(0), []
    for attempt in range(10):
        point = np.ones(unknowns.numel()) + (attempt > 0) * 3 * rng.normal(size=unknowns.numel())
        for tolerance in (1, 1e-2, 1e-4, 1e-6, 1e-8):
            point = solver(x0=point, p=tolerance, lbg=floor, ubg=0)["x"].full().ravel()
        found = np.split(point, [entry["nx"], entry["nx"] + entry["ny"]])[:2]
        verdicts.append(verdict(entry, *found) if solver.stats()["success"] else "no answer")
        if verdicts[-1] == "solved":
            break
    return verdicts[0], "solved" if "solved" in verdicts else "worse"
