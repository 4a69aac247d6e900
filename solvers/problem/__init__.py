"""A bilevel problem as plain values. Pyomo is compiled, scaled and classed here, once, and no solver is called."""
