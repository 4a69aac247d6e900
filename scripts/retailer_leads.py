"""The retailer leads. Usage: python retailer_leads.py [INSTANCE]"""

import sys

import stackelberg

instance = stackelberg.load(sys.argv[1] if len(sys.argv) > 1 else "example:coffee")
game = stackelberg.retailer_led(instance, wholesale_rule="markup")  # or "cap", or "margin"

# game.follower is the manufacturer's Pyomo model. Every setting of the search can be changed.
result = stackelberg.solve(game, method=stackelberg.MICA(diversification=0.1), seed=1)
print(result)
