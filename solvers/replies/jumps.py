"""Beside a jump of floor or ceil, the last digit of a reply decides its value. Move it to the better side."""

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.models.forms import STEPS, atoms_in
from stackelberg.solvers.problem.derivatives import derivatives_of
from stackelberg.solvers.problem.matrices import dense
from stackelberg.solvers.problem.players import Player

# As shares of an argument: a solver may end this near a jump, and these are the places that are tried instead.
_NEAR, _SIDES = 1e-6, np.array([0.0, -1e-15, 1e-15, -1e-13, 1e-13])


def has_steps(player: Player) -> bool:
    return not player.program.properties.operations.isdisjoint(STEPS)


class Jumps:
    """A reply may miss a row by the share `feasible`."""

    def __init__(self, player: Player, feasible: float) -> None:
        program, self._player, self._feasible = player.program, player, feasible
        steps = [
            a for a in atoms_in(program.forms) if a.operation in STEPS and program.properties.moves.of(a.arguments[0])
        ]
        self._arguments = derivatives_of([each.arguments[0] for each in steps], program.own)

    def snapped(self, x: Array, y: Array) -> Array:
        player = self._player
        values, slopes = self._arguments.first(player.program.joined(y, x))
        for i in np.flatnonzero(np.abs(values - values.round()) <= _NEAR * np.maximum(np.abs(values), 1)):
            if not (way := dense(slopes[i : i + 1])[0] * ~player.integer).any():
                continue
            now = self._arguments.first(player.program.joined(y, x))[0][i]
            changes = np.round(now) - now + _SIDES * max(abs(now), 1)
            points = np.vstack([y, y + np.outer(changes, way / (way @ way))]).clip(player.lower, player.upper)
            costs, misses = player.measure(points, x)
            # Only a jump counts, and not what the move itself gains.
            costs[0] -= _NEAR * min(player.finest, abs(costs[0]) + 1)
            y = points[np.lexsort((costs, np.maximum(misses, self._feasible)))[0]]
        return y
