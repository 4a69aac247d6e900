"""The single-level model that a user takes away: their own, with optimality conditions in place of the followers."""
