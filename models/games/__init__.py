"""The channel's models: its demand curve, both members, and the two games between them."""

from .game import LEADERS, WHOLESALE_RULES, Game, game_for, manufacturer_led, retailer_led

__all__ = ["LEADERS", "WHOLESALE_RULES", "Game", "game_for", "manufacturer_led", "retailer_led"]
