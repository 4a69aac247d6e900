"""Spread a population's replies over an executor. Each worker builds the follower once, from a pickled copy."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import cloudpickle
import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.solvers.backends.threads import MOST_THREADS, ONE_AT_A_TIME, limited_threads
from stackelberg.solvers.errors import OptionError
from stackelberg.solvers.problem.compiling import compiled
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.problem.source import Source

from .attempts import Attempt, Halt
from .choosing import Wishes, followers_of
from .local import Follower

_MOST_TASKS = 64


class RemoteFollowers:
    """`executor` has the `submit` of concurrent.futures, as a Dask client does."""

    def __init__(self, problem: Problem, source: Source, wishes: Wishes, executor: Any) -> None:
        try:
            # Only an external solver needs the user's own model.
            self._model = cloudpickle.dumps(((source.parts, source.kept) if wishes.external else problem, wishes))
        except Exception as error:  # Pickling fails with whatever the offending object raises.
            raise OptionError(
                f"The model or the solver cannot be copied to the executor's workers ({error}). Remove that object "
                "from the model, or give the solver by its name."
            ) from None
        self._executor = executor

    def replies(self, follower: int, x: Array, pending: list[int], interrupted: Halt) -> Iterator[tuple]:
        """In the order of `pending`, each with the solver's latest error."""
        chunks = np.array_split(np.array(pending), min(len(pending), _MOST_TASKS))
        futures = [
            self._executor.submit(_answer, self._model, follower, x[rows], MOST_THREADS.get()) for rows in chunks
        ]
        try:
            for rows, future in zip(chunks, futures, strict=True):
                for i, (attempt, error) in zip(rows.tolist(), _awaited(future), strict=True):
                    if interrupted():
                        return
                    yield i, attempt, error
        finally:
            for future in futures:
                if not future.done():
                    future.cancel()


def _awaited(future: Any) -> Any:
    """The workers have no clock, so the time limit is kept here."""
    left = clock.seconds_left()
    try:
        return future.result(None if left == np.inf else max(left, 1e-3))
    except TimeoutError:
        raise clock.OutOfTimeError from None


def _answer(model: bytes, index: int, x: Array, threads: int) -> list[tuple[Attempt, str | None]]:
    with ONE_AT_A_TIME, limited_threads(threads):
        follower = _followers(model)[index]
        return [(follower.reply(row), follower.engine.last_error) for row in x]


@lru_cache(maxsize=2)
def _followers(model: bytes) -> list[Follower]:
    copied, wishes = cloudpickle.loads(model)
    problem, source = (copied, None) if isinstance(copied, Problem) else compiled(*copied)
    return followers_of(problem, source, wishes)
