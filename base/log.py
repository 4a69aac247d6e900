"""A solve's log. It is a file that any process may add to, so it outlasts a solver that hangs or crashes."""

import codecs
import ctypes
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any, TextIO

from .messages import printable


class Log:
    """Without a `path` it is off, and false. The process that made it relays it to the `stream`."""

    def __init__(self, path: Path | None = None, stream: TextIO | None = None) -> None:
        self._path, self._stream, self._owner, self._relayed = path, stream, os.getpid(), 0
        self._decoder = codecs.getincrementaldecoder("utf-8")("replace")

    def __bool__(self) -> bool:
        return self._path is not None

    def __reduce__(self) -> tuple[Any, ...]:
        return Log, (self._path,)

    def line(self, text: str) -> None:
        if self._path:
            with _appending(self._path) as file:
                print(text, file=file)
            self.relay()

    @contextmanager
    def capturing(self) -> Iterator[None]:
        """Take in whatever Python and native code print. If the log is off, nothing changes."""
        if not self._path:
            yield
            return
        with ExitStack() as undo:
            undo.callback(self.relay)
            file = undo.enter_context(_appending(self._path))
            _flush()
            for descriptor in (1, 2):
                undo.callback(os.close, saved := os.dup(descriptor))
                undo.callback(os.dup2, saved, descriptor)
                os.dup2(file.fileno(), descriptor)
            undo.enter_context(redirect_stdout(file))
            undo.enter_context(redirect_stderr(file))
            undo.callback(_flush)
            yield

    def unread(self) -> str:
        if not self._path:
            return ""
        with self._path.open("rb") as file:
            file.seek(self._relayed)
            self._relayed += len(new := file.read())
        return self._decoder.decode(new)

    def relay(self) -> None:
        if self._stream and self._owner == os.getpid() and (text := self.unread()):
            lines = text.replace("\r", "").expandtabs().split("\n")
            print("\n".join(map(printable, lines)), end="", file=self._stream, flush=True)


NO_LOG = Log()


@contextmanager
def new_log(stream: TextIO | None = None) -> Iterator[Log]:
    with tempfile.TemporaryDirectory(prefix="stackelberg-") as folder:
        (path := Path(folder, "log")).touch()
        log = Log(path, stream)
        try:
            yield log
        finally:
            log.relay()


def _appending(path: Path) -> TextIO:
    return path.open("a", buffering=1, encoding="utf-8", errors="backslashreplace")


def _flush() -> None:
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()
    # Windows has no such handle to the C library.
    with suppress(OSError, TypeError):
        ctypes.CDLL(None).fflush(None)
