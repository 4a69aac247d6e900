"""The paper's settings for each game and size (section 4 and Table 1)."""

from stackelberg.models.games import Game
from stackelberg.solvers.search.presets import Preset, general_preset


def preset_for(game: Game) -> Preset:
    n = len(game.instance)
    general = general_preset(n)
    # Prices come first among the decisions. The rest are the cycle, or the advertising.
    empires = general.empires | {"escalation": (2.0,) * n + (1.2,) * (len(game.parts.decisions) - n)}
    if game.leader == "manufacturer":
        return Preset(empires, general.evolution)
    empires |= {"population": 80 * n, "imperialists": 8 * n}
    empires |= {"high_success": 4 / 5, "decrease": (0.7, 1.0), "increase": (0.1, 0.7)}
    return Preset(empires, general.evolution | {"decrease": (0.8, 0.8), "increase": (0.1, 0.7)})
