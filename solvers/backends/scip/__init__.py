"""SCIP in this process, with the workarounds that it needs."""
