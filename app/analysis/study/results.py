"""A finished study's runs, and their distances from the optimum."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from stackelberg.solvers.chain.result import GameResult

from ..presentable import Presentable
from .design import Case, Design, Run
from .folder import FORMAT_VERSION
from .verdicts import Verdict, verdicts_on


@dataclass(frozen=True, repr=False)
class Study(Presentable):
    """`results` holds every run by its key in runs.jsonl, and `errors` why some of them failed."""

    design: Design
    results: Mapping[str, GameResult]
    errors: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def verdicts(self) -> list[Verdict]:
        return verdicts_on(self)

    def found(self, case: Case, leader: str, method: str, equal: bool = False) -> dict[int, GameResult]:
        """By seed, without the runs that failed. `equal` selects the runs with equal numbers of evaluations."""
        runs = self._runs.get((case.name, leader, method, equal), [])
        return {run.seed: self.results[run.key] for run in runs if run.key not in self.errors}

    def reference(self, case: Case, leader: str) -> GameResult | None:
        """The proven optimum or, where there is no proof, the best answer of any run. None without trade."""
        return self._references.get((case.name, leader))

    def distances(self, case: Case, leader: str, method: str, equal: bool = False) -> dict[int, float]:
        """By seed, the share of the reference profit that a run missed. Finding no trade misses it all."""
        if not (best := getattr(self.reference(case, leader), "leader_objective", None)):
            return {}
        found = self.found(case, leader, method, equal)
        return {seed: max(1 - (result.leader_objective or 0) / best, 0.0) for seed, result in found.items()}

    def to_dict(self) -> dict[str, Any]:
        verdicts = [asdict(verdict) for verdict in self.verdicts]
        return {
            "format_version": FORMAT_VERSION,
            "runs": len(self.results),
            "errors": self.errors,
            "verdicts": verdicts,
        }

    def __repr__(self) -> str:
        return f"Study({len(self.design.cases)} instances, {self.design.seeds} seeds, {len(self.results):,} runs)"

    @cached_property
    def _runs(self) -> dict[tuple[str, str, str, bool], list[Run]]:
        grouped: dict[tuple[str, str, str, bool], list[Run]] = {}
        for run in self.design.runs():
            grouped.setdefault((run.case.name, run.leader, run.method, run.max_evaluations is not None), []).append(run)
        return grouped

    @cached_property
    def _references(self) -> dict[tuple[str, str], GameResult]:
        def merit(result: GameResult) -> tuple[bool, float]:
            return result.status == "optimal", result.leader_objective or 0.0

        best: dict[tuple[str, str], GameResult] = {}
        for run in self.design.runs():
            game, result = (run.case.name, run.leader), self.results[run.key]
            if result.has_answer and (game not in best or merit(result) > merit(best[game])):
                best[game] = result
        return best
