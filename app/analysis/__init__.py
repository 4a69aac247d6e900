"""The figures of comparisons, sweeps, estimates and the study. They know nothing of how they are shown."""
