from stackelberg.base.errors import StackelbergError


class ModelError(StackelbergError, ValueError):
    """A model that cannot be read as a bilevel problem. The message names the component."""


MORE_LEVELS = "Put the players' blocks side by side, and give their order in Multilevel(model, levels=[...])."
