"""Errors in users' data."""

from collections.abc import Sequence

from stackelberg.base.errors import InputWarning as InputWarning  # Programs filter warnings by this path.
from stackelberg.base.errors import StackelbergError
from stackelberg.base.messages import printable

MOST_FAULTS_SHOWN = 100


class InstanceError(StackelbergError, ValueError):
    """Everything that is wrong with one file or instance."""

    def __init__(self, source: str, faults: Sequence[str]) -> None:
        super().__init__(source, faults)
        self.source = source
        self.faults = list(faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return printable(f"{self.source}: {self.faults[0]}")
        lines = [f"{self.source} has {len(self.faults):,} faults:"]
        lines += [f"  - {fault}" for fault in self.faults[:MOST_FAULTS_SHOWN]]
        if len(self.faults) > MOST_FAULTS_SHOWN:
            lines.append(f"  ... and {len(self.faults) - MOST_FAULTS_SHOWN:,} more.")
        return "\n".join(map(printable, lines))
