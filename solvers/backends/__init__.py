"""A program goes in, and an outcome comes out. Nothing here knows of leaders or followers."""
