from stackelberg.base.errors import StackelbergError


class ModelError(StackelbergError, ValueError):
    """A model that cannot be read as a bilevel problem. The message names the component."""


TWO_LEVELS = "Only two are supported: one leader, and followers who all reply at once."
