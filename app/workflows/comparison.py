"""Solve both games and the integrated channel."""

from typing import Any

from stackelberg.analysis import comparison
from stackelberg.instances.instance import Instance
from stackelberg.models.games import manufacturer_led, retailer_led
from stackelberg.solvers.games.exact.integrated import integrated
from stackelberg.solving import solve

from .presentable import Presentable


class Comparison(comparison.Comparison, Presentable):
    """Both games beside the integrated channel."""


def compare(instance: Instance, wholesale_rule: str = "markup", **options: Any) -> Comparison:
    """Solve both games, each with `solve`'s options, and the integrated channel."""
    games = manufacturer_led(instance), retailer_led(instance, wholesale_rule)
    first, second = (solve(game, **options) for game in games)
    return Comparison(
        instance=instance,
        manufacturer_leads=first,
        retailer_leads=second,
        integrated=integrated(instance, gap=options.get("gap")),
    )
