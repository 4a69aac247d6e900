"""A leading manufacturer on a shelf with price limits, handling costs or a market."""
