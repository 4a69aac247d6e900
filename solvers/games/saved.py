"""Read a saved result."""

import math
import os
from pathlib import Path
from typing import Any, get_args

import numpy as np

from stackelberg.base.messages import shown
from stackelberg.instances.documents import parse_document
from stackelberg.instances.errors import InstanceError
from stackelberg.instances.text import decode, read_bytes
from stackelberg.models.games import LEADERS, WHOLESALE_RULES
from stackelberg.solvers.errors import ResultError
from stackelberg.solvers.results import FORMAT_VERSION, OPTIMALITY_GAP, Evidence, Status

from .plan import Plan
from .result import GameResult, by_role

_REMEDY = "Give a file written by 'stackelberg solve --output FILE.json'."
_OPTIONAL = ("solver", "upper_bound", "evaluations", "seconds", "replies", "parameters", "spending", "budget_values")


def load_result(path: str | os.PathLike[str]) -> GameResult:
    """Read a game's result from the JSON that `solve` wrote."""
    return read_result(path)[0]


def read_result(path: str | os.PathLike[str]) -> tuple[GameResult, list[float]]:
    """The result, and its lot sizes as saved, which the result itself would recompute."""
    faults: list[str] = []
    document = parse_document(decode(read_bytes(Path(path)), str(path)), Path(path), faults)
    if faults:
        raise InstanceError(str(path), faults)
    try:
        result = result_from_dict(document)
        return result, [
            _number(product, "lot_size", nullable=True) for product in document["products"] if result.has_answer
        ]
    except ResultError as error:
        raise ResultError(f"{path}: {error}") from None


def result_from_dict(document: Any) -> GameResult:
    if not isinstance(document, dict) or "format_version" not in document or "status" not in document:
        raise ResultError(f"this is not a result. {_REMEDY}")
    if document["format_version"] != FORMAT_VERSION:
        raise ResultError(
            f"format_version is {shown(document['format_version'])}, and this release reads {FORMAT_VERSION}. "
            "Upgrade stackelberg."
        )
    leader = _choice(document, "leader", LEADERS)
    fields = {key: document[key] for key in _OPTIONAL if key in document} | {
        "leader": leader,
        "wholesale_rule": _choice(document, "wholesale_rule", WHOLESALE_RULES if leader == "retailer" else (None,)),
        "status": _choice(document, "status", get_args(Status)),
        "method": document.get("method", ""),
        "seed": document.get("seed", 0),
    }
    try:
        fields["warnings"] = tuple(document.get("warnings", ()))
        fields |= {key: document.get(key) for key in ("engine", "leader_kind")}
        fields["follower_kinds"] = tuple(document.get("follower_kinds", ()))
        fields["history"] = tuple((count, best) for count, best in document.get("history", ()))
        fields["evidence"] = Evidence(**document["evidence"]) if document.get("evidence") else None
        fields["parameters"] = dict(fields.get("parameters", {}))
        _number(document, "upper_bound", nullable=True)
        fields["gap_tolerance"] = _number(document, "gap_tolerance") if "gap_tolerance" in document else OPTIMALITY_GAP
        fields["proven"] = bool(document.get("proven", fields["status"] == "optimal"))
        fields["binding_limits"] = {name: list(names) for name, names in document.get("binding_limits", {}).items()}
        if fields["status"] in ("optimal", "feasible"):
            profits = (_number(document, f"{member}_profit") for member in LEADERS)
            fields |= by_role(leader, *profits) | {"products": _plan(document)}
    except ResultError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ResultError(f"a part of the result is missing or malformed ({error}). {_REMEDY}") from None
    return GameResult(**fields)


def _plan(document: dict[str, Any]) -> Plan:
    products = document["products"]
    prices = (
        np.array([_number(product, key, nullable=True) for product in products])
        for key in ("wholesale_price", "retail_price", "advertising")
    )
    demand = np.array([_number(product, "demand") for product in products])
    wholesale, retail, advertising = prices
    names = tuple(product["name"] for product in products)
    if not all(isinstance(name, str) for name in names):
        raise ResultError(f"a product's name is not text. {_REMEDY}")
    cycle = None if document["cycle_time"] is None else _number(document, "cycle_time")
    return Plan(names, wholesale, retail, advertising, demand, cycle)


def _choice(document: dict[str, Any], key: str, allowed: tuple[Any, ...]) -> Any:
    if document.get(key) not in allowed:
        raise ResultError(f"{key} is {shown(document.get(key))}, and must be one of {allowed}. {_REMEDY}")
    return document.get(key)


def _number(table: dict[str, Any], key: str, nullable: bool = False) -> float:
    value = table.get(key)
    if value is None and nullable:
        return math.nan
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1.7e308:
        where = f"product {shown(table['name'])}: " if "name" in table else ""
        raise ResultError(f"{where}{key} is {shown(value)}, and must be a finite number. {_REMEDY}")
    return float(value)
