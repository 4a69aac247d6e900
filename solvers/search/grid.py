"""The exhaustive grid of section 5, over the initial intervals."""

from dataclasses import dataclass

import numpy as np

from stackelberg.solvers.errors import OptionError

from .presets import require_count
from .space import Score, Space

_COARSEST, _FINEST = 10, 200
_CHUNK = 2048


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Points lie at equal ratios along positive decisions, and at equal distances along others.

    Without `points_per_axis` it takes the finest grid, from 10 to 200 points an axis, within `most_points`.
    """

    points_per_axis: int | None = None
    most_points: int = 1_000_000

    def __post_init__(self) -> None:
        require_count(self, "points_per_axis", 2)
        require_count(self, "most_points")

    def resolution(self, decisions: int) -> int:
        fitting = [k for k in range(_COARSEST, _FINEST + 1) if k**decisions <= self.most_points]
        per_axis = int(self.points_per_axis or max(fitting, default=_COARSEST))
        if per_axis**decisions > self.most_points:
            needed = f"{per_axis**decisions:,}" if decisions <= 15 else f"{per_axis}^{decisions}"
            raise OptionError(
                f"Grid search over {decisions} decisions would need {needed} points at {per_axis} an axis, "
                f"and its limit is {self.most_points:,}. Use another method or fewer products."
            )
        return per_axis

    def __call__(self, space: Space, score: Score, rng: np.random.Generator) -> None:
        per_axis = self.resolution(space.size)
        total = per_axis**space.size
        for first in range(0, total, _CHUNK):
            cells = np.unravel_index(np.arange(first, min(first + _CHUNK, total)), (per_axis,) * space.size)
            score(space.place(np.column_stack(cells) / (per_axis - 1), geometric=True))
