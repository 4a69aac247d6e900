"""Branch and cut for linear followers with integers, in one SCIP tree."""
