from stackelberg.instances.errors import StackelbergError


class UsageError(StackelbergError, ValueError):
    """A request that cannot be carried out as given, such as a file that cannot be written."""
