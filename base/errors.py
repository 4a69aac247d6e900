"""The errors and the warning that belong to no one layer."""


class StackelbergError(Exception):
    """A mistake that the user can mend. The message says how."""


class InputWarning(UserWarning):
    """Something in a file was skipped, or was read in the likeliest of several ways."""


class UsageError(StackelbergError, ValueError):
    """A request that cannot be carried out as given, such as a file that cannot be written."""
