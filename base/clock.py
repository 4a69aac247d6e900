"""The time that a solve has left, for code that is too far down to be handed its budget."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from time import perf_counter

_SECONDS_LEFT: ContextVar[Callable[[], float]] = ContextVar("seconds_left", default=lambda: math.inf)


class OutOfTimeError(BaseException):
    """Unwinds a solve. It is no Exception, so that nothing on the way can take it for a failed attempt."""


@contextmanager
def running(seconds_left: Callable[[], float]) -> Iterator[None]:
    token = _SECONDS_LEFT.set(seconds_left)
    try:
        yield
    finally:
        _SECONDS_LEFT.reset(token)


def at_most(seconds: float) -> AbstractContextManager[None]:
    """A shorter limit within the present one."""
    outer, end = _SECONDS_LEFT.get(), perf_counter() + seconds
    return running(lambda: min(outer(), end - perf_counter()))


def seconds_left() -> float:
    return _SECONDS_LEFT.get()()


def check(needed: float = 0.0) -> None:
    """Stop unless there is time for a step that cannot be interrupted, and takes about `needed` seconds."""
    if seconds_left() <= needed:
        raise OutOfTimeError
