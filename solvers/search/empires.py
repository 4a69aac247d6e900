"""The empires that ICA and MICA share: sections 4.1.3 and 4.1.5 to 4.1.7."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from stackelberg.base.arrays import Array, Indices

from .presets import require, require_count
from .space import Score, Space


@dataclass(frozen=True, kw_only=True)
class EmpireSettings:
    """None takes the paper's value for the game and its size.

    The paper has no stop rule. Ours ends after `iterations`, or after `patience` of them without a
    relative gain of `tolerance`.
    """

    population: int | None = None
    imperialists: int | None = None
    colony_weight: float = 0.1  # ζ
    iterations: int = 2000
    patience: int = 150
    tolerance: float = 1e-6

    def __post_init__(self) -> None:
        require_count(self, "population", 2)
        for name in ("imperialists", "iterations", "patience"):
            require_count(self, name)
        require(self, "imperialists", lambda v: v < (self.population or np.inf), "fewer than the population")
        for name in ("colony_weight", "tolerance"):
            require(self, name, lambda v: 0 <= v < np.inf, "0 or more")


class Empires:
    """`ruler[i]` is the index of country i's imperialist. An imperialist rules itself."""

    def __init__(self, points: Array, fitness: Array, imperialists: int, rng: np.random.Generator) -> None:
        self.points, self.fitness = points, fitness
        ranked = np.argsort(-fitness, kind="stable")
        rulers, colonies = ranked[:imperialists], rng.permutation(ranked[imperialists:])
        self.ruler = np.arange(len(points))
        self.ruler[colonies] = np.repeat(rulers, apportion(shares(fitness[rulers]), len(colonies)))  # (21), (22)
        self._collapse(rng)

    @property
    def colonies(self) -> Indices:
        return np.flatnonzero(self.ruler != np.arange(len(self.ruler)))

    def exchange(self) -> None:
        """4.1.5: an empire's best colony takes the place of a weaker imperialist."""
        rivals = np.flatnonzero(self.fitness > self.fitness[self.ruler])
        rivals = rivals[np.argsort(-self.fitness[rivals], kind="stable")]
        deposed, first = np.unique(self.ruler[rivals], return_index=True)
        successor = np.arange(len(self.ruler))
        successor[deposed] = rivals[first]
        self.ruler = successor[self.ruler]

    def compete(self, colony_weight: float, rng: np.random.Generator) -> None:
        """4.1.7: the other empires contend for the weakest colony of the weakest."""
        rulers, power = self.total_power(colony_weight)
        if len(rulers) > 1:
            weakest = power.argmin()
            colonies = self.colonies
            spoils = colonies[self.ruler[colonies] == rulers[weakest]]
            bids = shares(power) - rng.random(len(rulers))  # (25), less R
            bids[weakest] = -np.inf
            self.ruler[spoils[self.fitness[spoils].argmin()]] = rulers[bids.argmax()]
            if len(spoils) == 1:
                self._collapse(rng)

    def total_power(self, colony_weight: float) -> tuple[Indices, Array]:
        """(24), for every empire that has a colony."""
        fitness, colonies = _finite(self.fitness), self.colonies
        sizes = np.bincount(self.ruler[colonies])
        totals = np.bincount(self.ruler[colonies], weights=fitness[colonies])
        rulers = np.flatnonzero(sizes)
        return rulers, fitness[rulers] + colony_weight * totals[rulers] / sizes[rulers]

    def _collapse(self, rng: np.random.Generator) -> None:
        """An imperialist with no colony becomes one."""
        sizes = np.bincount(self.ruler, minlength=len(self.ruler))
        standing = np.flatnonzero(sizes > 1)
        odds = shares(self.fitness[standing])
        for fallen in np.flatnonzero(sizes == 1):
            self.ruler[fallen] = standing[(odds - rng.random(len(standing))).argmax()]


def reigns(settings: Any, space: Space, score: Score, rng: np.random.Generator) -> Iterator[Empires]:
    """The loop of Fig. 4. It yields for the method's own step: to move and score the colonies."""
    empires = Empires(*score(space.sample(settings.population, rng)), settings.imperialists, rng)
    record, idle = -np.inf, 0
    for _ in range(settings.iterations):
        yield empires
        empires.exchange()
        empires.compete(settings.colony_weight, rng)
        best = empires.fitness.max()
        gained = best > record and best - record > settings.tolerance * abs(best)
        record, idle = (best, 0) if gained else (record, idle + 1)
        if idle >= settings.patience:
            return


def shares(fitness: Array) -> Array:
    """Fitness as shares of one. It is often negative, so it is measured from the worst."""
    finite = _finite(fitness)
    shifted = finite - finite.min()
    return shifted / shifted.sum() if shifted.any() else np.full(len(fitness), 1 / len(fitness))


def apportion(weights: Array, total: int) -> Indices:
    """Round by largest remainders, so that the counts add up to `total`."""
    exact = weights * total
    counts = np.floor(exact).astype(np.intp)
    counts[np.argsort(counts - exact, kind="stable")[: total - counts.sum()]] += 1
    return counts


def _finite(fitness: Array) -> Array:
    """Candidates with no reply count as the worst of those that have one."""
    answered = np.isfinite(fitness)
    worst = fitness[answered].min() if answered.any() else 0.0
    return np.where(answered, fitness, worst).clip(-1e300, 1e300)
