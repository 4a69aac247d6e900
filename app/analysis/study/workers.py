"""Hand runs to local processes or to a Dask cluster, and yield each record as its run ends."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, wait
from contextlib import contextmanager
from typing import Any

from loky import ProcessPoolExecutor

from stackelberg import __version__
from stackelberg.base.errors import UsageError
from stackelberg.base.messages import caution, shown

from .design import Run
from .running import Record, execute, failure, warm_up

Records = Generator[Record, None, None]
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_CONNECTION_SECONDS = 4
_DIED = "The worker process died each time that it tried this run."


def on_processes(runs: Sequence[Run], workers: int) -> Records:
    """When a process dies, the runs that were under way are tried again alone, to find the one at fault."""
    waiting = deque(runs)
    while waiting:
        for suspect in (yield from _until_a_death(waiting, workers)):
            if (yield from _until_a_death(deque([suspect]), 1)):
                yield failure(suspect, _DIED)


def _until_a_death(waiting: deque[Run], workers: int) -> Generator[Record, None, list[Run]]:
    pool = ProcessPoolExecutor(min(workers, len(waiting)), env=_ONE_THREAD, initializer=_serve, initargs=(os.getpid(),))
    under_way: dict[Any, Run] = {}
    try:
        while waiting or under_way:
            while waiting and len(under_way) < workers:
                under_way[pool.submit(execute, waiting[0])] = waiting[0]
                waiting.popleft()
            for future in wait(under_way, return_when=FIRST_COMPLETED).done:
                yield future.result()
                del under_way[future]
    except BrokenExecutor:
        pass
    finally:
        pool.shutdown(kill_workers=bool(under_way))
    return list(under_way.values())


def _serve(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A Dask client whose workers have this package."""
    try:
        from distributed import Client  # noqa: PLC0415  (Dask is optional)
    except ImportError:
        raise UsageError("A scheduler needs Dask. Run: pip install 'dask[distributed]'") from None
    try:
        client = Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except Exception as error:  # Dask's transports and its parser of addresses each have their own errors.
        raise UsageError(
            f"Cannot reach a Dask scheduler at {shown(address)} ({error}). "
            "Start one with 'dask scheduler', and give the address that it prints."
        ) from None
    with client:
        try:
            versions = set(client.run(warm_up).values())
        except Exception as error:  # The workers' own error comes back.
            raise UsageError(f"The Dask workers cannot run stackelberg ({error}). Install it on each.") from None
        if versions - {__version__}:
            raise UsageError(f"The Dask workers have stackelberg {', '.join(versions)}. Install {__version__} on each.")
        if not versions:
            caution(address, f"has no workers yet, so the study waits. Start some with: dask worker {address}")
        yield client


def on_cluster(runs: Sequence[Run], client: Any) -> Records:
    """Dask itself sends a dead worker's runs to another."""
    from distributed import KilledWorker, as_completed  # noqa: PLC0415  (Dask is optional)

    under_way = {client.submit(execute, run, pure=False, priority=-i): run for i, run in enumerate(runs)}
    for future in as_completed(under_way, loop=client.loop):
        run = under_way.pop(future)
        try:
            record = future.result()
        except KilledWorker:
            record = failure(run, _DIED)
        except (CancelledError, OSError, ImportError, RuntimeError) as error:
            raise UsageError(
                f"The Dask cluster failed ({error}). Finished runs are saved. Mend it, and repeat the command."
            ) from None
        yield record
