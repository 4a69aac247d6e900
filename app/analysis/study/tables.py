"""A study's tables, at full precision. Each figure is the median over seeds unless its heading says otherwise."""

from collections.abc import Iterable
from statistics import median, stdev

import numpy as np

from stackelberg.models.games import LEADERS

from .design import EQUAL_METHODS, EVALUATIONS_A_PRODUCT, PAPER_METHODS, Case
from .runs import Runs

Row = dict[str, str | int | float | None]
_CURVE_POINTS = 60


def method_table(study: Runs, leader: str) -> list[Row]:
    """Table 2 when the retailer leads, and Table 3 when the manufacturer does. GAP is the paper's."""
    rows = []
    for case in study.design.cases:
        found = {method: study.found(case, leader, method).values() for method in ("grid", *PAPER_METHODS)}
        profits = {method: _median(r.leader_objective or 0.0 for r in results) for method, results in found.items()}
        reference, mica = study.reference(case, leader), profits["mica"]
        gaps = {
            f"gap_mica_{rival}_percent": 100 * (mica / other - 1) if mica and (other := profits[rival]) else None
            for rival in ("ica", "es")
        }
        times = {f"{method}_seconds": _median(r.seconds for r in found[method]) for method in PAPER_METHODS}
        best: Row = {
            "optimum": getattr(reference, "leader_objective", None),
            "status": getattr(reference, "status", None),
        }
        rows.append(_named(case) | best | profits | gaps | times)
    return rows


def profit_table(study: Runs) -> list[Row]:
    """Table 4, at the optima."""
    return [
        _named(case)
        | {
            f"{member}_profit_when_{leader}_leads": getattr(study.reference(case, leader), f"{member}_profit", None)
            for member in reversed(LEADERS)
            for leader in reversed(LEADERS)
        }
        for case in study.design.cases
    ]


def distance_table(study: Runs, equal: bool) -> list[Row]:
    """Each method's distance from the optimum, in per cent, and its spread over seeds."""
    rows: list[Row] = []
    for leader in LEADERS:
        for case in study.design.cases:
            for method in EQUAL_METHODS if equal else ("grid", *PAPER_METHODS):
                if distances := [100 * d for d in study.distances(case, leader, method, equal).values()]:
                    results = study.found(case, leader, method, equal).values()
                    limit = {"most_evaluations": EVALUATIONS_A_PRODUCT * len(case.instance)} if equal else {}
                    rows.append({
                        **_named(case), "leader": leader, "method": method, "seeds": len(distances),
                        "distance_percent": median(distances), "best_percent": min(distances),
                        "worst_percent": max(distances), "sd_percent": stdev(distances) if len(distances) > 1 else None,
                        **limit, "evaluations": median(r.evaluations for r in results),
                        "seconds": median(r.seconds for r in results),
                    })  # fmt: skip
    return rows


def convergence_table(study: Runs) -> list[Row]:
    """The distance after each number of evaluations, on each family's largest instance and on a user's own."""
    rows: list[Row] = []
    for case in {case.family or case.name: case for case in study.design.cases}.values():
        for leader in LEADERS:
            best = getattr(study.reference(case, leader), "leader_objective", None)
            for method in EQUAL_METHODS if best else ():
                results = [r for r in study.found(case, leader, method, method == "hybrid").values() if r.history]
                if not results or not best:
                    continue
                first, last = max(r.history[0][0] for r in results), max(r.evaluations for r in results)
                for count in np.unique(np.geomspace(max(first, 1), last, _CURVE_POINTS).round()).astype(int).tolist():
                    reached = median(max(value for n, value in r.history if n <= count) for r in results)
                    point: Row = {
                        "evaluations": count,
                        "distance_percent": 100 * min(max(1 - reached / best, 0.0), 1.0),
                    }
                    rows.append(_named(case) | {"leader": leader, "method": method} | point)
    return rows


def _named(case: Case) -> Row:
    return {"instance": case.family or case.name, "products": len(case.instance)}


def _median(values: Iterable[float]) -> float | None:
    return median(listed) if (listed := list(values)) else None
