"""An exception cannot pass through a native solver, so it waits until that has stopped. So does Ctrl-C."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

_T = TypeVar("_T")


class Interrupts:
    def __init__(self) -> None:
        self._signals, self._errors = list[int](), list[BaseException]()

    def __bool__(self) -> bool:
        return bool(self._signals or self._errors)

    def guarded(self, work: Callable[[], _T], otherwise: _T) -> _T:
        try:
            return work()
        except BaseException as error:
            self._errors.append(error)
            return otherwise

    @contextmanager
    def held(self) -> Iterator[None]:
        ours = threading.current_thread() is threading.main_thread() and callable(signal.getsignal(signal.SIGINT))
        previous = signal.signal(signal.SIGINT, lambda number, _: self._signals.append(number)) if ours else None
        try:
            yield
        finally:
            if ours:
                signal.signal(signal.SIGINT, previous)
            while self._signals:
                signal.raise_signal(self._signals.pop())
        if self._errors:
            raise self._errors[0]
