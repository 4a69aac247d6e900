"""Questions that take several solves, or none: comparisons, sweeps, estimates and the study."""
