"""Which runs a study consists of."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

from stackelberg.base.errors import UsageError
from stackelberg.base.messages import shown
from stackelberg.instances.generator import generate
from stackelberg.instances.instance import Instance
from stackelberg.instances.readers import load, locate
from stackelberg.models.games import LEADERS, game_for
from stackelberg.solvers.driver.methods import AUTO, METHODS

FORMAT_VERSION = 1
EQUAL_METHODS = tuple(name for name, method in METHODS.items() if method.seeded)
PAPER_METHODS = tuple(name for name in EQUAL_METHODS if METHODS[name].from_paper)
# Even the evolution strategy with one product would use this many.
EVALUATIONS_A_PRODUCT = 2500
FAMILIES = {"TEST 1": 1, "TEST 2": 2}
_LARGEST_GRID = {"manufacturer": 4, "retailer": 3}
_LARGEST_FAMILY = 100

Instances = Sequence[str | os.PathLike[str]] | Mapping[str, Instance]


@dataclass(frozen=True)
class Case:
    """`family` is None for a user's own instance."""

    name: str
    family: str | None
    instance: Instance


@dataclass(frozen=True)
class Run:
    """The method "auto" gives the optimum that the others are measured against."""

    case: Case
    leader: str
    wholesale_rule: str | None
    method: str
    seed: int
    max_evaluations: int | None = None

    @property
    def key(self) -> str:
        budget = "" if self.max_evaluations is None else f"@{self.max_evaluations}"
        return f"{self.case.name}/{self.leader}/{self.method}{budget}/{self.seed}"


@dataclass(frozen=True)
class Design:
    cases: tuple[Case, ...]
    seeds: int
    wholesale_rule: str

    def runs(self) -> list[Run]:
        """Seed by seed, so that the time left is easy to judge, and large first, so that workers end together."""
        cases = sorted(self.cases, key=lambda case: -len(case.instance))
        return [
            run
            for seed in range(1, self.seeds + 1)
            for case in cases
            for leader in LEADERS
            for run in self._runs_of(case, leader, seed)
        ]

    def _runs_of(self, case: Case, leader: str, seed: int) -> Iterator[Run]:
        rule, products = self.wholesale_rule if leader == "retailer" else None, len(case.instance)
        once = [AUTO, *["grid"] * (products <= _LARGEST_GRID[leader])] if seed == 1 else []
        for method in (*once, *PAPER_METHODS):
            yield Run(case, leader, rule, method, seed)
        for method in EQUAL_METHODS:
            yield Run(case, leader, rule, method, seed, EVALUATIONS_A_PRODUCT * products)

    def to_dict(self) -> dict[str, Any]:
        instances = [{"name": c.name, "family": c.family, **c.instance.to_dict()} for c in self.cases]
        return {"seeds": self.seeds, "wholesale_rule": self.wholesale_rule, "instances": instances}


def design_for(max_products: int | None, seeds: int, instances: Instances, wholesale_rule: str) -> Design:
    require_count("seeds", seeds, 10_000)
    if instances and max_products is not None:
        raise UsageError("max_products sizes the generated families, which your own instances replace. Leave it out.")
    if instances:
        cases = [Case(name, None, instance) for name, instance in _named(instances).items()]
    else:
        largest = 10 if max_products is None else require_count("max_products", max_products, _LARGEST_FAMILY)
        cases = [
            Case(f"{family}, n = {n}", family, generate(n, seed))
            for family, seed in FAMILIES.items()
            for n in range(1, largest + 1)
        ]
    for case in cases:
        game_for(case.instance, "retailer", wholesale_rule)
    return Design(tuple(cases), int(seeds), wholesale_rule)


def require_count(name: str, value: int, most: int) -> int:
    if not (isinstance(value, Integral) and 1 <= value <= most):
        raise UsageError(f"{name} is {shown(value)}. Give a whole number from 1 to {most:,}.")
    return value


def _named(instances: Instances) -> Mapping[str, Instance]:
    if isinstance(instances, Mapping):
        return instances
    paths = [instances] if isinstance(instances, str | Path) else instances
    named = {locate(path).stem: load(path) for path in paths}
    if len(named) < len(paths):
        raise UsageError("Two instance files have the same name, which the tables could not tell apart. Rename one.")
    return named
