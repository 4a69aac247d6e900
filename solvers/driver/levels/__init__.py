"""Games with more than two levels, or with several first movers."""
