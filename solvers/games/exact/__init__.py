"""Proofs of global optimality by branch and bound. docs/proof.md gives the argument."""
