"""What the benchmarks share: the reference instances, and a line that names the machine."""

import json
import os
import platform
from collections.abc import Iterator
from pathlib import Path

import stackelberg
from stackelberg.models.games import Game, game_for

REFERENCE = Path(__file__).resolve().parents[2] / "tests" / "reference"


def reference_instance(name: str) -> stackelberg.Instance:
    return stackelberg.load(REFERENCE / f"{name}.json")


def reference_games(most_products: int) -> Iterator[tuple[str, Game, float | None]]:
    """A label, a fresh game, and the leader's reference profit, which is None where there is no trade."""
    for name, answers in json.loads((REFERENCE / "answers.json").read_text()).items():
        instance = reference_instance(name)
        for key, answer in answers.items():
            if key != "integrated" and len(instance) <= most_products:
                leader, _, *rule = key.split("_")
                label = f"{name} {rule[0] if rule else leader}"
                yield label, game_for(instance, leader, *rule), answer.get(f"{leader}_profit")


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    cpu = next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.processor())
    return f"{cpu}, {os.cpu_count()} cores, Python {platform.python_version()}"
