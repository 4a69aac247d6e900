"""What the formats cannot hold travels as comments in the MPS file. None of it changes a decision."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field

_MARK = "stackelberg:"


@dataclass
class Remarks:
    """A player that maximises is written as minimising the opposite. `follower_terms` are in the leader's columns."""

    leader_maximises: bool = False
    follower_maximises: bool = False
    follower_constant: float = 0.0
    follower_terms: dict[str, float] = field(default_factory=dict)

    @classmethod
    def among(cls, comments: Iterable[str]) -> "Remarks":
        found = cls()
        for words in (text.split()[1:] for text in comments if text.startswith(_MARK)):
            with suppress(ValueError):
                match words:
                    case ["leader" | "follower" as player, "maximises"]:
                        setattr(found, f"{player}_maximises", True)
                    case ["follower", "constant", value] if math.isfinite(float(value)):
                        found.follower_constant = float(value)
                    case ["follower", "term", name, value] if math.isfinite(float(value)):
                        found.follower_terms[name] = float(value)
        return found

    def lines(self) -> list[str]:
        said = [f"{player} maximises" for player in ("leader", "follower") if getattr(self, f"{player}_maximises")]
        said += [f"follower constant {self.follower_constant!r}"] * bool(self.follower_constant)
        said += [f"follower term {name} {value!r}" for name, value in self.follower_terms.items()]
        return [f"* {_MARK} {text}" for text in said]


def distinct(names: Iterable[str]) -> list[str]:
    """A name that has come before gets a number."""
    found, repeats = dict[str, None](), dict[str, int]()
    for name in names:
        free = name
        while free in found:
            repeats[name] = repeats.get(name, 1) + 1
            free = f"{name}_{repeats[name]}"
        found[free] = None
    return list(found)
