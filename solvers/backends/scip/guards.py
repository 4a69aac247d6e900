"""Keep SCIP, while it runs, from writing to the terminal and from losing an unbounded node."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import pyscipopt

from stackelberg.base.arrays import Array

_MOST_REPEATS = 300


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


class LostRays:
    """SCIP drops an unbounded node without a word if its far point fails by rounding, and calls the rest optimal.

    `point` is such a far point. It can also add cuts to such a node for ever, and then it `is_stuck`.
    """

    def __init__(self) -> None:
        self._pending: tuple[int, Array] | None = None
        self.point: Array | None = None
        self._repeats = 0

    @property
    def is_stuck(self) -> bool:
        return self._repeats > _MOST_REPEATS

    @property
    def are_pending(self) -> bool:
        return self._pending is not None

    def note(self, node: int, far: Array | None, settled: bool) -> None:
        """A node is `settled` by branching, by being infeasible, or by a bounded relaxation."""
        if self._pending and (node != self._pending[0] or not settled):
            self.point = self._pending[1]
        self._repeats = self._repeats + 1 if self._pending and far is not None else 0
        self._pending = None if far is None else (node, far)

    def lost(self, paused: bool) -> Array | None:
        if self._pending and not paused:
            self.point = self._pending[1]
        self._pending = None
        return self.point
