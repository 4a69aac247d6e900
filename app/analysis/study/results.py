"""A finished study: its runs and its verdicts."""

from dataclasses import asdict
from functools import cached_property
from typing import Any

from .design import FORMAT_VERSION
from .runs import Runs
from .verdicts import Verdict, verdicts_on


class Study(Runs):
    @cached_property
    def verdicts(self) -> list[Verdict]:
        return verdicts_on(self)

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
