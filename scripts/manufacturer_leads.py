"""The manufacturer leads. Usage: python manufacturer_leads.py [INSTANCE]"""

import sys

import stackelberg

instance = stackelberg.load(sys.argv[1] if len(sys.argv) > 1 else "example:coffee")
game = stackelberg.manufacturer_led(instance)

# game.follower is the retailer's Pyomo model: print it with game.follower.pprint(), or add constraints.
# To swap the NLP solver, pass solver="idaes", solver="pounce" or the path of an executable.
result = stackelberg.solve(game, method="mica", seed=1)
print(result)
