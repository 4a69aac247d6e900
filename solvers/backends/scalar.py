"""SciPy's solvers for plain Python functions, which closed forms use."""

from scipy.optimize import brentq, minimize, minimize_scalar

__all__ = ["brentq", "minimize", "minimize_scalar"]
