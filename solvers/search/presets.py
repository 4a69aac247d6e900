"""The settings that a search takes unless it is given others, and the checks on those that it is given."""

from dataclasses import dataclass, fields, replace
from numbers import Integral
from typing import Any, Literal

from stackelberg.solvers.errors import OptionError

Range = tuple[float, float]


@dataclass(frozen=True)
class Preset:
    """Values for the settings that a method leaves as None."""

    empires: dict[str, Any]
    evolution: dict[str, Any]


def general_preset(size: int) -> Preset:
    """The settings of the paper's first game, with `size` in place of its number of products."""
    n = max(size, 1)
    return Preset(
        empires={"population": 50 * n, "imperialists": 10 * n, "escalation": 2.0}
        | {"high_success": 3 / 5, "decrease": (0.8, 1.0), "increase": (0.1, 0.5)},
        evolution={"population": 10 * n, "parents": 4 * n, "generations": 200 * n}
        | {"decrease": (0.7, 1.0), "increase": (0.1, 1.0)},
    )


def completed(settings: Any, defaults: dict[str, Any]) -> Any:
    """The settings with the preset's value for each None. An elite keeps its share of a chosen population."""
    missing = {f.name: defaults[f.name] for f in fields(settings) if getattr(settings, f.name) is None}
    for elite in {"imperialists", "parents"} & missing.keys():
        if settings.population is not None:
            missing[elite] = max(settings.population * defaults[elite] // defaults["population"], 1)
    return replace(settings, **missing)


def require(settings: object, name: str, holds: Any, rule: str) -> None:
    value = getattr(settings, name)
    try:
        valid = value is None or bool(holds(value))
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise OptionError(f"{type(settings).__name__}: {name} is {value!r}, and must be {rule}.")


def require_count(settings: object, name: str, least: int = 1) -> None:
    require(settings, name, lambda v: isinstance(v, Integral) and int(v) >= least, f"a whole number, {least} or more")


def require_damping(settings: object) -> None:
    for name in ("decrease", "increase"):
        require(settings, name, lambda r: len(r) == 2 and 0 < r[0] <= r[1] <= 1, "a pair (low, high) in (0, 1]")


@dataclass(frozen=True)
class Advice:
    """What a family of problems knows beyond its Pyomo model.

    preset: the searches' settings.
    has_closed_form: the family itself will prove the replies.
    wants_worst_case: the result says what the leader gets if ties go against it.
    kept: which variables the engine leaves in the user's own units.
    """

    preset: Preset | None = None
    has_closed_form: bool = False
    wants_worst_case: bool = True
    kept: Literal["nothing", "decisions", "all"] = "nothing"
