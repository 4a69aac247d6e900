"""A reply that meets curved rows only to a tolerance can be far from every true one.

The example is from Beck, Bienstock, Schmidt and Thürauf (2023): a chain of squares keeps a variable just above 0.
"""

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.models.forms import variables_in
from stackelberg.solvers.problem.players import Player

from .tolerances import CLEARLY_BROKEN, TINY_TERMS


@np.errstate(all="ignore")
def rests_on_tiny_terms(player: Player, y: Array, given: Array) -> bool:
    """Whether some curved row has terms that the tolerance cannot see, and that cannot all be 0 instead."""
    program, sized = player.program, player.sized
    if not (is_curved := program.properties.degrees[1:] > 1).any() or np.isinf(player.finest):
        return False
    terms = sized.functions.terms_at((point := program.joined(y, given))[None])
    gross = sized.gross(terms)[1:, 0]
    is_tiny = is_curved & (gross > 0) & (gross < TINY_TERMS * sized.units[1:])
    if not is_tiny.any():
        return False
    cleared = np.isin(np.arange(program.size), [*variables_in(program.only_rows(is_tiny).rows)])
    point = np.where(cleared & (np.abs(point) < np.sqrt(TINY_TERMS)), 0.0, point)
    return player.measure_one(point[program.own], point[~program.own])[1] > CLEARLY_BROKEN
