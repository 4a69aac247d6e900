"""Run work in a process of its own, so that a native solver that hangs or crashes can be stopped and survived.

The process is forked at the first solve, and kept for the next. The work calls back for what only the user's has.
"""

import ctypes
import gc
import os
import pickle
import signal
import sys
import threading
import traceback
import warnings
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from multiprocessing.connection import Connection, Pipe
from typing import Any, NoReturn

from stackelberg.base.errors import StackelbergError

_POLL_SECONDS, _PR_SET_PDEATHSIG = 0.05, 1
# A process that has grown by more is not kept.
_MOST_KILOBYTES = 400_000
_IDLE = threading.local()
_SERVING = set[int]()
Work = Callable[[Any], Any]


class LostProcessError(Exception):
    """The process `was_stopped` from here, or else it died."""

    def __init__(self, was_stopped: bool, status: int) -> None:
        super().__init__(signal.Signals(os.WTERMSIG(status)).name if os.WIFSIGNALED(status) else "an exit")
        self.was_stopped = was_stopped


def is_available() -> bool:
    """Elsewhere a fork is not safe. The variable serves debuggers and profilers."""
    return sys.platform == "linux" and not os.environ.get("STACKELBERG_IN_PROCESS")


def is_inside() -> bool:
    """Whether this is the solver's process."""
    return os.getpid() in _SERVING


@contextmanager
def helped_by(work: Work) -> Iterator[Callable[[], Iterator[tuple[Any, ...]]]]:
    """Run the work meanwhile. It gives a function that yields what the work has noted since. A helper may fail."""
    try:
        helper: _Worker | None = _Worker(work)
    except OSError:
        helper = None

    def notes() -> Iterator[tuple[Any, ...]]:
        with suppress(LostProcessError):
            while helper and (message := helper.message(0.0)):
                if message[0] == "error" and isinstance(message[1], Exception):
                    raise message[1]
                yield from message[2:]

    try:
        yield notes
    finally:
        if helper:
            helper.stop()


def guarded(work: Work, host: Any, is_overdue: Callable[[], bool], is_portable: bool) -> Any:
    """`work` is given a stand-in for the `host`, whose methods run here. Only work that `is_portable` is pickled."""
    worker = vars(_IDLE).pop("worker", None) if is_portable else None
    if not (worker and worker.took(work)):
        try:
            worker = _Worker(work)
        except OSError:
            # There is no room for a further process.
            return work(host)
    try:
        while True:
            if is_overdue():
                raise LostProcessError(True, worker.stop())
            kind, *content = worker.message() or ("nothing",)
            if kind == "call":
                worker.send(getattr(host, content[0])(*content[1]))
            elif kind == "tell":
                getattr(host, content[0])(*content[1])
            elif kind == "error":
                raise content[0]
            elif kind == "result":
                if is_portable and content[1]:
                    _IDLE.worker, worker = worker, None
                return content[0]
    finally:
        if worker:
            worker.stop()


class _Worker:
    def __init__(self, work: Work) -> None:
        self._connection, theirs = Pipe()
        self._parent, self._status = os.getpid(), list[int]()
        with warnings.catch_warnings():
            # The child runs no thread but its own, and frees the locks that another may hold.
            warnings.simplefilter("ignore", DeprecationWarning)
            has_company, pid = threading.active_count() > 1, os.fork()
        if not pid:
            if has_company:
                _free_locks()
            _serve(theirs, work, self._parent)
        theirs.close()
        self._end = weakref.finalize(self, _end, pid, self._parent, self._connection, self._status)

    def took(self, work: Work) -> bool:
        """It does not if it has died while idle, or if this process is a fork of its parent."""
        with suppress(OSError):
            if self._parent == os.getpid() and not self._connection.poll():
                self._connection.send_bytes(pickle.dumps(work, pickle.HIGHEST_PROTOCOL))
                return True
        self.stop()
        return False

    def send(self, answer: Any) -> None:
        with suppress(OSError):
            self._connection.send(answer)

    def message(self, seconds: float = _POLL_SECONDS) -> tuple[Any, ...] | None:
        try:
            return self._connection.recv() if self._connection.poll(seconds) else None
        except (EOFError, OSError):
            raise LostProcessError(False, self.stop()) from None

    def stop(self) -> int:
        """Gives its exit status."""
        self._end()
        return self._status[0] if self._status else 0


def _end(pid: int, parent: int, connection: Connection, status: list[int]) -> None:
    connection.close()
    if parent == os.getpid():
        for kill in (os.killpg, os.kill):
            with suppress(OSError):
                kill(pid, signal.SIGKILL)
        with suppress(ChildProcessError):
            status.append(os.waitpid(pid, 0)[1])


class _Host:
    """The worker's stand-in. A method whose name starts with `note` has no answer to wait for."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return partial(self._call, name)

    def _call(self, name: str, *arguments: Any) -> Any:
        self._connection.send(("tell" if name.startswith("note") else "call", name, arguments))
        return None if name.startswith("note") else self._connection.recv()


def _serve(connection: Connection, work: Work, parent: int) -> NoReturn:
    try:
        _detach(connection.fileno(), parent)
        _SERVING.add(os.getpid())
        import resource  # noqa: PLC0415  (Windows has none)

        ceiling = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss + _MOST_KILOBYTES
        while True:
            result = work(_Host(connection))
            connection.send(("result", result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss < ceiling))
            del work, result
            work = connection.recv()
    except BaseException as error:
        if not isinstance(error, StackelbergError):
            error.add_note("In the solver's process:\n" + "".join(traceback.format_tb(error.__traceback__)))
        connection.send(("error", _portable(error)))
    finally:
        os._exit(0)


def _free_locks() -> None:
    """Before Python 3.12 a `cached_property` has one lock for all instances, which a fork copies as it is held."""
    for each in gc.get_objects():
        if type(each) is cached_property and hasattr(each, "lock"):
            each.lock = threading.RLock()


def _portable(error: BaseException) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:  # An exception's own class may fail either way.
        return RuntimeError("".join(traceback.format_exception(error)))


def _detach(kept: int, parent: int) -> None:
    """From the terminal and its Ctrl-C, and from files that it would keep open. It dies with its parent."""
    os.setsid()
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(0)
    signal.set_wakeup_fd(-1)
    for number in signal.valid_signals():
        if callable(signal.getsignal(number)):
            signal.signal(number, signal.SIG_DFL)
    gc.freeze()
    nowhere = os.open(os.devnull, os.O_RDWR)
    for descriptor in set(map(int, os.listdir("/proc/self/fd"))) - {kept, nowhere}:
        os.dup2(nowhere, descriptor)
