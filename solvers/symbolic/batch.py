"""Evaluate CasADi expressions on NumPy arrays without copying."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from stackelberg.base.arrays import Array

_LARGEST_CHUNK = 1024


class Batch:
    """A compiled function of vectors that takes one row a candidate and returns one row a candidate.

    Matrix outputs come back flattened by columns.
    """

    def __init__(self, inputs: Sequence[ca.SX], outputs: Sequence[ca.SX]) -> None:
        dense = [ca.densify(ca.SX(output)) for output in outputs]
        self._function = ca.Function("batch", list(inputs), dense, {"cse": True})
        self._widths = [output.numel() for output in dense]
        self._mapped: dict[int, Any] = {}

    def __call__(self, *inputs: Array) -> list[Array]:
        rows = len(inputs[0])
        arguments = [np.ascontiguousarray(array, dtype=float) for array in inputs]
        results = [np.empty((rows, width)) for width in self._widths]
        done = 0
        while done < rows:
            # Powers of two keep the number of mapped functions, and so memory, bounded.
            size = min(1 << (rows - done).bit_length() - 1, _LARGEST_CHUNK)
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
