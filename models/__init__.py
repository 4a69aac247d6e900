"""Bilevel problems in Pyomo. `games` holds those of the manufacturer–retailer channel."""
