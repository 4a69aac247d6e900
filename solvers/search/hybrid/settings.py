"""The tuning numbers of `hybrid`. None of them bears on whether an answer is right, only on how good and how soon."""

from dataclasses import dataclass, fields

import numpy as np

from stackelberg.solvers.search.presets import require

Relaxations = tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Settings:
    most_rounds: int = 30
    patience: int = 5  # rounds without a gain before the search ends
    patience_when_agreed: int = 2  # the same, once most descents end at the best answer
    widening: float = 3.0  # each round samples this many times further from the known points,
    widenings: int = 5  # for this many rounds, and then starts near again
    most_enumerated: int = 256  # up to this many integer points are simply all tried
    many_decisions: int = 60  # above this, moves that cost a reply for each decision are left out

    descents: int = 8  # single-level solves from random points, each round
    first_sample: int = 24  # candidates that show what a reply costs
    cheap_replies: int = 20  # if Newton's method answers this many of them, replies count as cheap
    cheap_sample: int = 376  # further candidates, where replies are cheap
    evolution: int = 30  # replies for CMA-ES, for each decision
    cheap_evolution: int = 400  # the same, where replies are cheap
    log_step: float = 0.5  # CMA-ES's first step in the logarithm of a positive decision
    steps_a_reach: float = 6  # for other decisions, this many first steps span their reach

    exploring: Relaxations = (1e-1, 1e-3, 1e-6)  # limits on complementarity, from a poor start
    refining: Relaxations = (1e-4, 1e-6)  # the same, from a good one
    gliding: Relaxations = (1, 1e-1, 1e-2, 1e-3, 1e-4, 1e-6)  # the same, from the solution of a relaxation
    relaxed_integers: float = 0.5  # the share of descents that first treat integers as continuous
    agreeing: float = 0.5  # above this share of descents that end at the best answer, they agree

    strides: tuple[float, ...] = (0.03, 0.08, 0.16, 0.3, 0.5, 0.75, 1.1, 1.6, 2.5)  # of a sweep, in each direction
    strides_a_reach: float = 3  # a stride of 1 is this part of a decision's reach, or 1 in its logarithm
    far_values: int = 10  # values from anywhere that a sweep also tries,
    far_widening: float = 3.0  # within this many reaches
    most_swaps: int = 200  # moves that raise one integer and lower another
    compass_moves: int = 60
    compass_step: float = 0.02  # the first, as a share of the reach
    compass_growth: float = 1.5  # after a gain
    compass_shrinkage: float = 0.2  # after none
    finest_step: float = 1e-8
    finest_step_when_smooth: float = 1e-3  # where the best answer solves the single-level problem

    def __post_init__(self) -> None:
        for field in fields(self):
            require(self, field.name, lambda value: np.all(np.greater(value, 0)), "above 0")


DEFAULTS = Settings()
