"""Replies, searches, checks and results for any bilevel problem. `games` holds what only the channel needs."""
