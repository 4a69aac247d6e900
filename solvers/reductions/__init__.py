"""Pure functions from a problem to a single-level program. Nothing here solves anything."""
