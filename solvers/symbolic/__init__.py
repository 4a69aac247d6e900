"""Kept for a released name."""
