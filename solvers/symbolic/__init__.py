"""A Pyomo bilevel model as CasADi expressions, compiled for whole populations."""
