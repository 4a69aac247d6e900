"""Followers: given the leader's values, they return replies."""
