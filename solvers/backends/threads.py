"""Keep linear algebra to one thread. The matrices are small, so more only cost time and make results vary."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

import scipy.linalg  # noqa: F401  (only libraries that are loaded can be limited)
import threadpoolctl

# An executor's worker may have several threads, and neither Pyomo nor Ipopt may run in two at once.
ONE_AT_A_TIME = threading.Lock()
_UNDO: ContextVar[ExitStack | None] = ContextVar("undo", default=None)
# Looking through the loaded libraries takes longer than a small solve.
_CONTROLLERS: dict[str, threadpoolctl.ThreadpoolController] = {}


class _CasadiBlas(threadpoolctl.OpenBLASController):
    """The CasADi wheel has an OpenBLAS of its own, under a name that threadpoolctl does not know."""

    filename_prefixes = ("libcasadi-tp-openblas",)


threadpoolctl.register(_CasadiBlas)


@contextmanager
def one_thread() -> Iterator[None]:
    with ExitStack() as undo:
        undo.callback(_UNDO.reset, _UNDO.set(undo))
        limit_newcomers("scipy")
        undo.enter_context([*_CONTROLLERS.values()][-1].limit(limits=1))
        yield


def limit_newcomers(library: str) -> None:
    """Call it once a library with threads of its own is loaded."""
    if library not in _CONTROLLERS:
        _CONTROLLERS[library] = threadpoolctl.ThreadpoolController()
        if undo := _UNDO.get():
            undo.enter_context(_CONTROLLERS[library].limit(limits=1))
