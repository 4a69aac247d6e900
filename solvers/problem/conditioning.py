"""Choose the frame of a problem whose numbers are far from 1."""

from collections.abc import Sequence

import numpy as np

from stackelberg.base.arrays import Mask
from stackelberg.models.forms import Atom, Form, atom, is_linear, rewritten, spread_of, without_constant

from .frames import Frame, Reframing
from .origins import Sketch, forced_values, origins_of
from .ranges import Bounds
from .units import units_of_variables

# A cost is a penalty if it is this many times the least in its objective.
_PENALTY = 1e3
# The same for a cost that cannot be avoided, which is then taken out whatever the units.
_DWARFS = 100


def frame_for(players: list[Sketch], bounds: Bounds, integer: Mask, kept: Mask, duals: dict) -> tuple[Frame, Mask]:
    """With the variables that are held at their origins. Those that are `kept` stay as the user has them."""
    (lower, upper), is_dual = bounds, np.isin(np.arange(len(kept)), [*duals])
    players = list(map(_plain, players))
    forced = np.where(lower == upper, lower, np.nan if duals else forced_values(players, bounds))
    held = ~np.isnan(forced) & ~kept & ~(integer & (upper - lower == 1))
    origin = np.where(held, forced, origins_of(players, bounds, integer) * ~is_dual)
    shift = Reframing(shifted := Frame(origin, np.ones(len(kept))), held, integer)
    players = [p._replace(objective=shift(p.objective)[0], rows=[shift(row)[0] for row in p.rows]) for p in players]
    unit = units_of_variables(players, (shifted.inward(lower), shifted.inward(upper)), integer | held, duals)
    rescale = Reframing(Frame(0 * origin, unit), held, integer)
    for player in players:
        # Measured from the bound that it is pressed against, a large cost loses the part that cannot be avoided.
        costs = without_constant(rescale(player.objective)[0])
        least = min(map(abs, costs.values()), default=0.0)
        for term, cost in costs.items():
            if isinstance(term, tuple) and is_linear([term]) and abs(cost) > _PENALTY * least and not is_dual[term]:
                end = (lower if cost > 0 else upper)[term]
                origin[term] = end if abs(end - origin[term]) < _PENALTY * unit[term] else origin[term]
    return Frame(np.where(kept, 0.0, origin), np.where(kept, 1.0, unit)), held


def hides_a_constant(players: list[Sketch], bounds: Bounds) -> bool:
    """Whether the leader pays a cost that it cannot avoid and that dwarfs another, which would widen every gap."""
    costs = {term: abs(c) for term, c in _ungrouped([players[0].objective])[0].items() if term != ()}
    if spread_of(costs) <= _DWARFS:
        return False
    forced, least = forced_values(list(map(_plain, players)), bounds), min(costs.values())
    paid = [cost * forced[term] for term, cost in costs.items() if isinstance(term, tuple) and is_linear([term])]
    return any(abs(cost) > _DWARFS * least for cost in paid)


def _plain(player: Sketch) -> Sketch:
    return player._replace(objective=_ungrouped([player.objective])[0], rows=_ungrouped(player.rows))


def _ungrouped(forms: Sequence[Form]) -> list[Form]:
    def rebuilt(each: Atom, arguments: list[Form]) -> Form:
        return arguments[0] if each.operation == "group" else {atom(each.operation, (*arguments,), each.exponent): 1.0}

    return rewritten(forms, {}, rebuilt)
