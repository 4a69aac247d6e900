"""Local searches, each for one class of problem. They find good answers where a proof is slow to."""
