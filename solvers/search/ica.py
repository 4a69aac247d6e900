"""The imperialist competitive algorithm of section 4.1."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .empires import EmpireSettings, reigns
from .presets import completed, require
from .space import Score, Space


@dataclass(frozen=True, kw_only=True)
class ICA(EmpireSettings):
    """Colonies move a uniform random distance towards, and up to θ times past, their imperialist."""

    escalation: float | Sequence[float] | None = None  # θ of (23): one value, or one a decision

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self, "escalation", lambda v: np.all(np.greater(v, 1)), "above 1")

    def __call__(self, space: Space, score: Score, rng: np.random.Generator) -> None:
        settings = completed(self, space.preset.empires)
        require(self, "escalation", lambda v: np.size(v) in (1, space.size), f"1 or {space.size} values")
        for empires in reigns(settings, space, score, rng):
            colonies = empires.colonies
            here = empires.points[colonies]
            distance = empires.points[empires.ruler[colonies]] - here
            moved = here + rng.random(here.shape) * settings.escalation * distance  # 4.1.4
            empires.points[colonies], empires.fitness[colonies] = score(moved)
