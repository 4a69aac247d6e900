"""Leader–follower games."""
