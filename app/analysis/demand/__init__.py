"""Demand curves from a sales history. docs/fitting.md gives the methods."""
