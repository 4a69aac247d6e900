from stackelberg.base.errors import StackelbergError


class OptionError(StackelbergError, ValueError):
    """A setting that is invalid, or a method that does not apply to the problem."""


class SolverUnavailableError(StackelbergError, RuntimeError):
    """An NLP solver that is not installed or does not run."""


class ResultError(StackelbergError, ValueError):
    """A saved result that cannot be read."""
