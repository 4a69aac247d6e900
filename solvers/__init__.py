"""Replies, searches, proofs, checks and results."""
