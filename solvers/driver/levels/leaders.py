"""Look for an equilibrium of several first movers. Each solves its own problem in turn, with the others held."""

from collections.abc import Iterator

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.solvers.results import Result

from .subgames import Subgames

_STARTS, _ACCELERATED, _PLAIN, _SETTLED, _SHARE = 3, 10, 6, 1e-7, 0.08
# A move that a search has found has fewer digits.
_ROUGHLY = 1e-3
# What a move gets at first, if its share of a time limit is no less.
_SECONDS = 4.0


def equilibria(game: Subgames) -> Iterator[None]:
    """It yields whenever it has loaded moves at which the turns have come to rest. They are only a claim."""
    problem, places, rng = game.problem, game.places(game.levels[0]), np.random.default_rng(game.options.seed)
    start, (lower, upper) = game.point, (end[places] for end in problem.leader.program.bounds)
    is_whole = np.concatenate([player.discrete for player in problem.players])[places]
    for attempt in range(_STARTS):
        x, seen = start[places], list[tuple[Array, Array]]()
        if attempt:
            reach = 10.0**attempt * (np.abs(x) + 1)
            x = np.where(is_whole, x, rng.uniform(np.maximum(lower, x - reach), np.minimum(upper, x + reach)))
        for turn in range(_ACCELERATED + _PLAIN):
            (point := game.point)[places] = x
            game.load(game.without_residues(point))
            # Later on a player keeps its move unless another is better, so that ties cannot keep all on the move.
            moves = [_move(game, k, warm=turn >= _ACCELERATED) for k in game.levels[0]]
            if not any(move.has_answer for move in moves):
                break
            moved, rest = game.point[places], _SETTLED if all(move.proven for move in moves) else _ROUGHLY
            if np.allclose(moved, x, rtol=rest, atol=rest * np.abs(moved).max() / 100):
                yield
                break
            if any(np.array_equal(moved, earlier) for earlier, _ in seen[-2:]) and is_whole.all():
                break
            seen.append((x, moved))
            x = np.where(is_whole | (turn >= _ACCELERATED), moved, _extrapolated(seen).clip(lower, upper))


def _move(game: Subgames, k: int, warm: bool) -> Result:
    """It needs no proof, so it gets little time, and more only if that was too little to find any."""
    for effort in (1, 3, 9):
        with clock.at_most(_SECONDS / _SHARE):
            allowed = effort * _SHARE * (left := clock.seconds_left())
            found = game.move(k, effort * _SHARE, warm=warm)
            if found.has_answer or left - clock.seconds_left() < allowed / 2:
                break
    return found


def _extrapolated(seen: list[tuple[Array, Array]]) -> Array:
    """Anderson's secant step towards a fixed point, from pairs of moves and the replies to them."""
    before, after = np.array(seen[-len(seen[0][0]) - 1 :]).swapaxes(0, 1)
    errors = (after - before) / (np.abs(after[-1]) + np.abs(before[-1]) + 1e-300)
    weights = np.linalg.lstsq(np.diff(errors, axis=0).T, errors[-1], rcond=1e-7)[0]
    return np.asarray(after[-1] - weights @ np.diff(after, axis=0))
