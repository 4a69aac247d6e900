"""Bilevel problems, the Pyomo models of both members, and the games built from them."""
