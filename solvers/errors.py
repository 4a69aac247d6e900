from stackelberg.base.errors import StackelbergError


class OptionError(StackelbergError, ValueError):
    """A setting that is invalid, or a method that does not apply to the problem."""


class SolverUnavailableError(StackelbergError, RuntimeError):
    """A solver that is not installed, does not run, or cannot take the problem."""


class ResultError(StackelbergError, ValueError):
    """A saved result that cannot be read."""
