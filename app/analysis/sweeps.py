"""One game's results at several values of one input."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from stackelberg.solvers.games.result import GameResult


@dataclass(frozen=True, kw_only=True)
class Sweep:
    name: str
    product: str | None
    values: tuple[float | None, ...]
    results: tuple[GameResult, ...]

    def __iter__(self) -> Iterator[GameResult]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, index: int) -> GameResult:
        return self.results[index]

    def to_dict(self) -> list[dict[str, Any]]:
        return [
            {"varied": {"name": self.name, "product": self.product, "value": value}} | result.to_dict()
            for value, result in zip(self.values, self.results, strict=True)
        ]
