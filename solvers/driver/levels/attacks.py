"""Answer each defence by a solve of the attacker's own game, unless a list of all attacks is quicker."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.solvers.certify.defences import Defences
from stackelberg.solvers.problem.lattice import every_move

from .subgames import Subgames

ENGINE = "a solve for the worst attack on each defence that no known attack rules out"
# A list that takes under these seconds is not worth avoiding. About so many solves would replace a longer one.
_BRIEF, _SOLVES, _SHARE = 1.0, 10, 0.5
_MOST_LISTED, _SECONDS_A_REPLY, _SECONDS_WITH_INTEGERS = 20_000, 6e-4, 2e-2


class _UnprovenError(Exception):
    pass


def bound_of(game: Subgames, defences: Defences, show: Callable[[Array], None]) -> float | None:
    """It shows each proven outcome. It gives None if there is no bound, and still time for the list."""
    (opponent,), last = ([game.problem.followers[k] for k in level] for level in game.problem.levels)
    has_integers, moves = any(follower.integer.any() for follower in last), every_move(opponent, _MOST_LISTED)
    listing = math.inf if moves is None else len(moves) * (_SECONDS_WITH_INTEGERS if has_integers else _SECONDS_A_REPLY)
    if listing < _BRIEF:
        return None

    def attacked(defence: Array) -> Array:
        game.load(np.append(defence, game.point[len(defence) :]))
        can_list = not has_integers and listing < clock.seconds_left()
        with clock.at_most(max(listing / _SOLVES, _BRIEF) if can_list else math.inf):
            if not game.reply(1, _SHARE).proven or game.audit().fault:
                raise _UnprovenError
        show(game.point)
        return game.point

    bound = -math.inf
    with suppress(clock.OutOfTimeError, _UnprovenError):
        bound = defences.bound(attacked)
    return None if bound == -math.inf and listing < clock.seconds_left() else bound
