"""From a Pyomo model to a result: the table of methods, and how a proof and a search share the time."""
