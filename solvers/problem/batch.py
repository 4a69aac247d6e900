"""Evaluate CasADi expressions on NumPy arrays without copying."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array

from .sweeps import afford

_LARGEST_CHUNK = 1024
# The clock is read after about this many operations.
_MOST_OPERATIONS = 30_000_000


class Batch:
    """A compiled function of vectors that takes one row a candidate and returns one row a candidate.

    Matrix outputs come back flattened by columns. A `hot` function takes longer to compile, and runs faster.
    """

    def __init__(self, inputs: Sequence[ca.SX], outputs: Sequence[ca.SX], *, hot: bool = False) -> None:
        dense = [ca.densify(ca.SX(output)) for output in outputs]
        afford(*dense, passes=8 if hot else 2)
        self._function = ca.Function("batch", list(inputs), dense, {"cse": hot})
        self._widths = [output.numel() for output in dense]
        fitting = max(_MOST_OPERATIONS // (self._function.n_instructions() + 1), 1)
        self._chunk = min(1 << fitting.bit_length() - 1, _LARGEST_CHUNK)
        self._mapped: dict[int, Any] = {}

    def __call__(self, *inputs: Array) -> list[Array]:
        rows = len(inputs[0])
        arguments = [np.ascontiguousarray(array, dtype=float) for array in inputs]
        results = [np.empty((rows, width)) for width in self._widths]
        done = 0
        while done < rows:
            # Powers of two keep the number of mapped functions, and so memory, bounded.
            size = min(1 << (rows - done).bit_length() - 1, self._chunk)
            if size == self._chunk:
                clock.check()
            buffer, run = self._buffer(size)
            for i, array in enumerate(arguments):
                if array.size:
                    buffer.set_arg(i, array[done : done + size].data)
            for i, array in enumerate(results):
                if array.size:
                    buffer.set_res(i, array[done : done + size].data)
            run()
            done += size
        return results

    def one(self, *inputs: Array) -> list[Array]:
        return [result[0] for result in self(*(vector[None] for vector in inputs))]

    def _buffer(self, size: int) -> Any:
        if size not in self._mapped:
            self._mapped[size] = (self._function.map(size) if size > 1 else self._function).buffer()
        return self._mapped[size]
