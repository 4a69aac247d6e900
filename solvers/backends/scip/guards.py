"""Keep SCIP, while it runs, from writing to the terminal and from losing an unbounded node."""

import ctypes
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import pyscipopt

from stackelberg.base.arrays import Array

_MOST_REPEATS = 300


def set_parameters(model: Any, values: Mapping[str, Any]) -> None:
    """One that this release of SCIP lacks is passed over."""
    for name, value in values.items():
        with suppress(LookupError):
            model.setParam(name, value)


@contextmanager
def without_error_traces() -> Iterator[None]:
    """The result reports a breakdown instead. PySCIPOpt has no switch for these."""
    if library := _library():
        library.SCIPmessageSetErrorPrinting(None, None)
    try:
        yield
    finally:
        if library:
            library.SCIPmessageSetErrorPrintingDefault()


@cache
def _library() -> ctypes.CDLL | None:
    library = ctypes.CDLL(pyscipopt.scip.__file__)
    return library if hasattr(library, "SCIPmessageSetErrorPrinting") else None


@dataclass
class LostRays:
    """SCIP drops an unbounded node without a word if its far point fails by rounding, and calls the rest optimal.

    `point` is such a far point. It can also add cuts to such a node for ever, and then it `is_stuck`.
    """

    point: Array | None = None
    pending: tuple[int, Array] | None = None
    _repeats: int = 0

    @property
    def is_stuck(self) -> bool:
        return self._repeats > _MOST_REPEATS

    def note(self, node: int, far: Array | None, settled: bool) -> None:
        """A node is `settled` by branching, by being infeasible, or by a bounded relaxation."""
        if self.pending and (node != self.pending[0] or not settled):
            self.point = self.pending[1]
        self._repeats = self._repeats + 1 if self.pending and far is not None else 0
        self.pending = None if far is None else (node, far)

    def lost(self, paused: bool) -> Array | None:
        if self.pending and not paused:
            self.point = self.pending[1]
        self.pending = None
        return self.point
