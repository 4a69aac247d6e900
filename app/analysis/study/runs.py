"""A finished study's runs, and their distances from the optimum."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from stackelberg.solvers.games.result import GameResult

from .design import Case, Design, Run


@dataclass(frozen=True, repr=False)
class Runs:
    """`results` holds every run by its key in runs.jsonl, and `errors` why some of them failed."""

    design: Design
    results: Mapping[str, GameResult]
    errors: Mapping[str, str] = field(default_factory=dict)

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
