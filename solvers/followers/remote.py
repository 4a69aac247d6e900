"""Spread a population's NLP replies over an executor. Each worker builds the follower once, from a pickled copy."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import cloudpickle
import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.models.parts import Parts
from stackelberg.solvers.errors import OptionError
from stackelberg.solvers.symbolic.problem import Problem
from stackelberg.solvers.symbolic.threads import ONE_AT_A_TIME, one_thread

from .attempts import Attempt
from .engines import engine_for
from .nlp import NlpFollower

_MOST_TASKS = 64


class RemoteFollowers:
    """`executor` has the `submit` of concurrent.futures, as a Dask client does."""

    def __init__(self, parts: Parts, solver: str | None, executor: Any) -> None:
        try:
            self._model = cloudpickle.dumps(parts)
        except Exception as error:  # Pickling fails with whatever the offending object raises.
            raise OptionError(
                f"The model cannot be copied to the executor's workers ({error}). Remove that object from it."
            ) from None
        self._solver, self._executor = solver, executor

    def replies(
        self, follower: int, x: Array, pending: Sequence[int], interrupted: Callable[[], bool]
    ) -> Iterator[tuple[int, Attempt, str | None]]:
        """In the order of `pending`, each with the solver's latest error."""
        chunks = np.array_split(np.array(pending), min(len(pending), _MOST_TASKS))
        futures = [self._executor.submit(_answer, self._model, self._solver, follower, x[rows]) for rows in chunks]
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


def _answer(model: bytes, solver: str | None, index: int, x: Array) -> list[tuple[Attempt, str | None]]:
    with ONE_AT_A_TIME, one_thread():
        follower = _followers(model, solver)[index]
        return [(follower.reply(row), follower.engine.last_error) for row in x]


@lru_cache(maxsize=2)
def _followers(model: bytes, solver: str | None) -> list[NlpFollower]:
    problem = Problem(cloudpickle.loads(model))
    return [NlpFollower(p.program, engine_for(problem, p, solver)) for p in problem.players[1:]]
