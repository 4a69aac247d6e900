"""Keep linear algebra to one thread. The matrices are small, so more only cost time and make results vary."""

import threading
from typing import Any

import casadi as ca
import threadpoolctl

# An executor's worker may have several threads, and neither Pyomo nor Ipopt may run in two at once.
ONE_AT_A_TIME = threading.Lock()


class _CasadiBlas(threadpoolctl.OpenBLASController):
    """The CasADi wheel has an OpenBLAS of its own, under a name that threadpoolctl does not know."""

    filename_prefixes = ("libcasadi-tp-openblas",)


threadpoolctl.register(_CasadiBlas)


def one_thread() -> Any:
    """Takes effect at once. As a context manager, it restores the old limits at the end."""
    ca.has_nlpsol("ipopt")  # Only libraries that are loaded can be limited.
    return threadpoolctl.threadpool_limits(1)
