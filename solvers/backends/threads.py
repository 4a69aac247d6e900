"""Keep linear algebra to one thread, and solvers to as many as the user allows.

The matrices are small, so more threads only cost time and make results vary.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

import scipy.linalg  # noqa: F401  (only libraries that are loaded can be limited)
import threadpoolctl

# An executor's worker may have several threads, and neither Pyomo nor Ipopt may run in two at once.
ONE_AT_A_TIME = threading.Lock()
_UNDO: ContextVar[ExitStack | None] = ContextVar("undo", default=None)
# Where it is 0, a solver chooses.
MOST_THREADS: ContextVar[int] = ContextVar("most_threads", default=0)
# Looking through the loaded libraries takes longer than a small solve.
_CONTROLLERS: dict[str, threadpoolctl.ThreadpoolController] = {}


class _CasadiBlas(threadpoolctl.OpenBLASController):
    """The CasADi wheel has an OpenBLAS of its own, under a name that threadpoolctl does not know."""

    filename_prefixes = ("libcasadi-tp-openblas",)


threadpoolctl.register(_CasadiBlas)


@contextmanager
def limited_threads(for_solvers: int | None) -> Iterator[None]:
    with ExitStack() as undo:
        undo.callback(MOST_THREADS.reset, MOST_THREADS.set(for_solvers or 0))
        undo.callback(_UNDO.reset, _UNDO.set(undo))
        limit_newcomers("scipy")
        undo.enter_context([*_CONTROLLERS.values()][-1].limit(limits=1))
        yield


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(MOST_THREADS.get() or cores, cores)


def limit_newcomers(library: str) -> None:
    """Call it once a library with threads of its own is loaded."""
    if library not in _CONTROLLERS:
        _CONTROLLERS[library] = threadpoolctl.ThreadpoolController()
        if undo := _UNDO.get():
            undo.enter_context(_CONTROLLERS[library].limit(limits=1))
