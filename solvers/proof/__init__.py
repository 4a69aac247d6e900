"""Proofs for any bilevel model with continuous followers. docs/own-proofs.md gives the method."""
